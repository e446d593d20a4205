"""The distribution S from which SMPM draws the functions of an iteration, with the constants of its section 2."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.solvers.checks import is_number, probability, vector, whole
from proxfed.solvers.problem import SplittingProblem


@dataclass(frozen=True)
class Subsets:
    draw: Callable[[np.random.Generator], Sequence[int]]
    # The chance that i is drawn.
    p: Floats
    # i's expected weight in the average over a subset, given that the subset is not empty: eq. (3).
    p_tilde: Floats
    p_empty: float
    parameters: dict[str, Any]


def subsets_for(problem: SplittingProblem, options: dict[str, Any]) -> Subsets:
    given = [name for name in ("s", "k", "p", "sampling") if name in options]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} both say how the h_i are sampled; give one of them")
    if given == ["p"]:
        return _independent(problem.n, options["p"])
    if given != ["sampling"]:
        name = given[0] if given else "s"
        return _uniform(problem.n, name, whole(name, options.get(name, 1), most=problem.n))
    sampling = options["sampling"]
    if isinstance(sampling, Mapping):
        return _listed(problem.n, list(sampling), vector("sampling", list(sampling.values())), dict(sampling))
    if isinstance(sampling, str) and sampling != "importance":
        raise InputError(f"sampling must be 'importance', probabilities or a dict of subsets, not {sampling!r}")
    chances = _importance(problem) if isinstance(sampling, str) else vector("sampling", sampling, problem.n)
    return _listed(problem.n, [(i,) for i in range(problem.n)], chances, chances.tolist())


def _uniform(n: int, name: str, size: int) -> Subsets:
    def draw(rng: np.random.Generator) -> Sequence[int]:
        if size == n:
            return range(n)
        return [int(rng.random() * n)] if size == 1 else rng.choice(n, size, replace=False, shuffle=False).tolist()

    return Subsets(draw, np.full(n, size / n), np.full(n, 1 / n), 0.0, {name: size})


def _independent(n: int, given: Any) -> Subsets:
    from proxfed.sampling.participation import Independent

    chances = [probability("p", each) for each in ([given] * n if is_number(given) else vector("p", given, n).tolist())]
    coins, p = Independent(tuple(chances)), np.array(chances)
    stated = {"p": chances[0] if is_number(given) else chances}
    return Subsets(
        lambda rng: np.flatnonzero(rng.random(n) < p).tolist(), p, coins.p_tilde(1), coins.p_empty(1), stated
    )


def _listed(n: int, keys: list[Any], chances: Floats, stated: Any) -> Subsets:
    if not all(isinstance(key, tuple | frozenset) for key in keys):
        raise InputError("the keys of sampling must be tuples of indices, as in {(): 0.2, (0,): 0.5, (0, 1): 0.3}")
    subsets = [sorted({whole("an index in sampling", i, least=0, most=n - 1) for i in key}) for key in keys]
    if np.any(chances < 0) or not math.isclose(chances.sum(), 1, rel_tol=1e-6):
        raise InputError("the probabilities in sampling must be 0 or more, and sum to 1")
    chances = chances / chances.sum()
    p, weight = np.zeros(n), np.zeros(n)
    for subset, chance in zip(subsets, chances, strict=True):
        p[subset] += chance
        weight[subset] += chance / max(len(subset), 1)
    if not p.all():
        raise InputError(f"sampling never draws h[{p.argmin()}]; every term needs a chance")
    p_empty = float(sum(chance for subset, chance in zip(subsets, chances, strict=True) if not subset))
    edges = np.cumsum(chances)[:-1]

    def draw(rng: np.random.Generator) -> Sequence[int]:
        return subsets[int(edges.searchsorted(rng.random(), side="right"))]

    return Subsets(draw, p, weight / weight.sum(), p_empty, {"sampling": stated})


def _importance(problem: SplittingProblem) -> Floats:
    """Corollary C.4. Any strong convexity that all the h_i have counts too, as it does in Corollary C.3."""
    L_h = np.array([h_i.L for h_i in problem.h])
    mu = problem.mu + problem.g.mu + min(h_i.mu for h_i in problem.h)
    if mu == 0 or np.isinf(L_h).any():
        raise InputError("sampling='importance' needs an L on every h_i and a mu above 0; else give the probabilities")
    b = np.maximum(1, np.sqrt(L_h / (problem.n * mu)))
    return np.asarray(b / b.sum())
