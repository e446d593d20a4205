"""What the three experiments of "Dualize, Split, Randomize" share (section 7): PDDY with each estimate of the gradient.

All start from 0, and report each error as a fraction of its value there.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from proxfed.arrays import Floats, Matrix
from proxfed.errors import RunError
from proxfed.experiments.base import Context, Experiment, Plot, Trial
from proxfed.experiments.tuning import best_on_grid
from proxfed.solvers import GroupNorm, L1Norm, LeastSquares, Logistic, Solution, solve

BATCH, GRID_FACTOR, SGD_STEP = 16, 1.5, 0.01
# A run whose error has grown this much is given up.
_HOPELESS = 1e6


@dataclass(frozen=True)
class Lasso:
    """min f(x) + g(x) + h(Kx), with f a mean over the rows."""

    rows: int
    f: LeastSquares | Logistic
    h: L1Norm | GroupNorm
    K: Matrix
    x_star: Floats
    g: L1Norm | None = None

    def objective(self, x: Floats) -> float:
        return self.f.value(x) + (self.g.value(x) if self.g else 0) + self.h.value(self.K @ x)


def reference_solution(method: str, **arguments: Any) -> Floats:
    """x*, with optimality conditions that hold far more closely than the errors to be measured."""
    solution = _solve_beyond_the_theorems(method, tolerance=1e-10, iterations=500_000, **arguments)
    if solution.status != "converged":
        raise RunError("could not find the exact solution to measure against; check that the data file is intact")
    return solution.x


def study(summary: str, section: str, problem: Callable[[Context], Lasso]) -> Experiment:
    return Experiment(
        source=f"Dualize, Split, Randomize {section}",
        summary=summary,
        run=lambda context: _trials(problem(context), context.quick),
        plots=(Plot("passes", "objective_gap", True), Plot("passes", "rel_error", True)),
        columns={
            "stepsize_times_L": "step x L",
            "passes": "passes",
            "seconds": "seconds",
            "objective_gap": "gap",
            "rel_error": "rel_error",
        },
    )


def _trials(lasso: Lasso, quick: bool) -> Iterator[Trial]:
    passes, long_passes, seeds = (4, 50, 1) if quick else (30, 1000, 3)
    yield from _tuned(lasso, "full gradient", "full", passes, seeds=1, is_drawn=False)
    # A pass of the full gradient is one iteration, so in equal time it makes many more.
    yield from _tuned(lasso, "full gradient, long", "full", long_passes, seeds=1)
    for seed in range(seeds):
        yield _trial(lasso, "SGD", passes, SGD_STEP, seed, gradient="sgd", batch_size=BATCH)
    yield from _tuned(lasso, "SAGA", "saga", passes, seeds)
    yield from _tuned(lasso, "SVRG", "svrg", passes, seeds)
    # The paper finds the three methods alike at equal stepsizes. Condat-Vu allows the least, so these are its own.
    tau = solve("condat-vu", f=lasso.f, h=lasso.h, K=lasso.K, iterations=0).parameters["dual_stepsize"]
    for method in ("pddy", "pd3o", "condat-vu"):
        trial = _trial(lasso, f"{method}, equal steps", long_passes // 10, 1.0, 0, method=method, dual_stepsize=tau)
        yield replace(trial, is_drawn=False)


def _tuned(lasso: Lasso, name: str, gradient: str, passes: int, seeds: int, is_drawn: bool = True) -> Iterator[Trial]:
    """The stepsize with the least objective at the end, for seed 0."""

    @cache
    def trial(exponent: int, seed: int) -> Trial:
        batch_size = None if gradient == "full" else BATCH
        return _trial(lasso, name, passes, GRID_FACTOR**exponent, seed, gradient=gradient, batch_size=batch_size)

    def error(exponent: int) -> float:
        gap = trial(exponent, 0).numbers["objective_gap"]
        return math.inf if gap is None else gap

    best = best_on_grid(error)
    return (replace(trial(best, seed), is_drawn=is_drawn) for seed in range(seeds))


def _trial(lasso: Lasso, name: str, passes: int, step: float, seed: int, method: str = "pddy", **options: Any) -> Trial:
    """`step` is the stepsize times L. `seconds` leaves out the set-up, and the measuring."""
    x0, least = np.zeros(len(lasso.x_star)), lasso.objective(lasso.x_star)
    first_gap, curve = lasso.objective(x0) - least, []
    due, seconds, resumed = 1.0, 0.0, None

    def measure(now: Solution) -> bool:
        nonlocal due, seconds, resumed
        resumed = resumed or time.process_time()
        done = now.calls["gradient"] + now.calls["term_gradient"] / lasso.rows
        if done < due:
            return False
        seconds += time.process_time() - resumed
        gap = (lasso.objective(now.x) - least) / first_gap
        error = float(np.sum((now.x - lasso.x_star) ** 2) / np.sum(lasso.x_star**2))
        curve.append({"passes": done, "seconds": seconds, "objective_gap": gap, "rel_error": error})
        due, resumed = min(1.1 * done, passes), time.process_time()
        return done >= passes or not gap < _HOPELESS

    terms = {"f": lasso.f, "g": lasso.g, "h": lasso.h, "K": lasso.K, "x0": x0}
    options |= {"stepsize": step / lasso.f.L, "iterations": passes * lasso.rows, "seed": seed, "callback": measure}
    end = _solve_beyond_the_theorems(method, **terms, **options)
    numbers: dict[str, float | None] = {"stepsize_times_L": step, **curve[-1], **end.calls}
    if end.status == "diverged" or not curve[-1]["objective_gap"] < _HOPELESS:
        numbers |= {"objective_gap": None, "rel_error": None}
    return Trial(name, seed, numbers, curve)


def _solve_beyond_the_theorems(method: str, **arguments: Any) -> Solution:
    """Tuned stepsizes break the theorems' conditions on purpose, and the callers look at the status."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return solve(method, **arguments)
