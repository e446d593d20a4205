"""The methods by name, and the refusal of what a method has no sound form for."""

import itertools
from collections.abc import Callable, Iterable

from proxfed.algorithms import fedsmpm, randprox_fl, scaffnew, tamuna
from proxfed.algorithms.base import Method, Parameters, Problem
from proxfed.algorithms.baselines import adiana, agd, diana, ef21, fedavg, fedlin, five_gcs, gd, lbfgs, locodl, scaffold
from proxfed.algorithms.decentralized import gossip
from proxfed.algorithms.extensions import personalized
from proxfed.errors import InputError, listing, suggestion
from proxfed.models.penalty import Penalty
from proxfed.sampling.participation import Independent, Participation

# The methods that each revision of the protocol added.
_ADDED = (
    (scaffnew.METHOD, randprox_fl.METHOD, fedsmpm.METHOD, tamuna.METHOD),
    (gd.METHOD, agd.METHOD, lbfgs.METHOD, fedavg.METHOD),
    (
        fedavg.FEDPROX,
        scaffold.METHOD,
        fedlin.FEDLIN,
        fedlin.S_LOCAL_GD,
        tamuna.COMPRESSED_SCAFFNEW,
        five_gcs.PLAIN,
        five_gcs.COMPRESSED,
        locodl.METHOD,
        diana.METHOD,
        adiana.METHOD,
        ef21.METHOD,
        personalized.METHOD,
        gossip.SCAFFNEW,
        gossip.DESTROY,
    ),
)
METHODS = {method.name: method for added in _ADDED for method in added}
SINCE_REVISION = {method.name: revision for revision, added in enumerate(_ADDED) for method in added}

# A refusal names no more alternatives than this. The main methods come first.
_MOST_ALTERNATIVES = 3


def _alternatives(names: Iterable[str]) -> str:
    return " or ".join(itertools.islice(names, _MOST_ALTERNATIVES))


def find(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"algorithm.name: there is no method '{name}'; {suggestion(name, METHODS)}")
    return METHODS[name]


def refuse_unsound(method: Method, participation: Participation, g: Penalty, given: Parameters) -> None:
    """Raise InputError for a combination that the method cannot run. This needs no data."""
    needs: dict[str, Callable[[Method], bool]] = {}
    if isinstance(participation, Independent):
        needs["participation.probability"] = lambda other: other.takes_probabilities
    elif not participation.everyone:
        needs["participation.size"] = lambda other: other.takes_cohort
    if not g.is_zero:
        needs["model.l1" if g.l1 else "model.bounds"] = lambda other: other.takes_penalty
    for key, takes in needs.items():
        if not takes(method):
            able = [
                other.name
                for other in METHODS.values()
                if other.exact
                and all(need(other) for need in needs.values())
                and not other.objection(participation, g, {})
            ]
            raise InputError(
                f"{key}: {method.name} has no sound form with it; set algorithm.name to {_alternatives(able)}"
            )
    for key in given:
        if key not in method.keys:
            others = _alternatives(other.name for other in METHODS.values() if key in other.keys)
            remedy = f"remove it, or use {others}" if others else "remove it"
            raise InputError(f"algorithm.{key}: {method.name} takes only {listing(method.keys)}; {remedy}")
    if objection := method.objection(participation, g, given):
        raise InputError(f"algorithm.name: {method.name} {objection}")


def refuse_precision(method: Method, bits: int) -> None:
    if bits < 32 and not method.takes_few_bits:
        able = _alternatives(other.name for other in METHODS.values() if other.takes_few_bits)
        raise InputError(f"wire.bits: {method.name} takes only 64 or 32; use one of these, or {able}")


def with_dimension(given: Parameters, d: int) -> Parameters:
    """The user's parameters with `k: all` spelled out. Raises InputError if k exceeds d."""
    if given.get("k") == "all":
        return given | {"k": d}
    if given.get("k", d) > d:
        raise InputError(
            f"algorithm.k: {given['k']} is more than the model's {d} coordinates; use at most {d}, or 'all'"
        )
    return given


def tune(method: Method, problem: Problem, given: Parameters) -> Parameters:
    refuse_precision(method, problem.bits)
    return method.tune(problem, with_dimension(given, problem.d))
