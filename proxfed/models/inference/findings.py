"""What is wrong with some coefficients, in words that name them and the remedy."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from proxfed.errors import listing
from proxfed.models.inference.design import OrthogonalDesign
from proxfed.models.inference.maximum import LikelihoodPoint
from proxfed.models.inference.table import errors, is_intercept

SEPARATION_REMEDY = "merge rare levels, put the column in data.drop, or accept a penalty with model.l2"
# A term has no estimate if more of it lies along a flat direction than their blur explains, within these bounds.
_LEAST_SHARES = 1e-9, 1e-4
# Where no term has an estimate, those are blamed that have gone this share of the way of the farthest.
_CHIEF = 0.25
# A penalty is worth a warning if it moves a coefficient by so many standard errors, and by this share of its size.
_NOTABLE_ERRORS, _NOTABLE_SHARE = 0.5, 0.05
_SUSPECT = 0.1
# For one term, and for several.
_SYMPTOMS = {
    "logistic": ("separates the classes", "together separate the classes"),
    "poisson": ("singles out rows whose counts are all 0", "together single out rows whose counts are all 0"),
    "cox": ("orders the events perfectly (monotone likelihood)", "together order the events (monotone likelihood)"),
}


class Separation(NamedTuple):
    # The positions of the terms that have no finite estimate.
    terms: list[int]
    cause: str


def separation(point: LikelihoodPoint, loss: str) -> Separation | None:
    """`point` is where `maximise` has ended."""
    design, flat = point.design, point.flat_directions
    if not flat.size:
        return None
    names, to_terms = design.names(), design.to_terms()
    least = np.clip(100 * point.blur, *_LEAST_SHARES) * np.linalg.norm(to_terms, axis=1)
    terms = np.flatnonzero(np.linalg.norm(to_terms @ flat, axis=1) > least)
    way = np.abs((flat @ (point.z @ flat)).reshape(design.contrasts, -1) @ design.basis.T * design.spreads).ravel()
    blamed = sorted((term for term in terms if not is_intercept(names[term])), key=lambda term: -way[term])
    lost = _quoted(names[term] for term in terms)
    if len(terms) == design.dimension > 1:
        blamed, lost = [term for term in blamed if way[term] >= _CHIEF * way[blamed[0]]], "any term"
    elif len(blamed) == len(terms):
        lost = "it" if len(terms) == 1 else "them"
    symptom = f"{_quoted(names[term] for term in blamed or terms)} {_SYMPTOMS[loss][len(blamed) > 1]}"
    return Separation(terms.tolist(), f"{symptom}, so there is no finite estimate of {lost}")


def aliases(design: OrthogonalDesign, loss: str) -> Iterator[str]:
    for column, partners in design.aliases.items():
        relation = f"is a combination of {_quoted(partners)}" if partners else "is constant"
        place = " within each site" if loss == "cox" else ""
        yield f"{column!r} {relation}{place}, so it has no effect of its own (it is aliased); put it in data.drop"


def shrinkage(point: LikelihoodPoint, l2: float) -> Iterator[str]:
    """`point` is the penalised optimum, and one Newton step from there stands in for the other."""
    if moved := _moved_terms(point, _NOTABLE_ERRORS, _NOTABLE_SHARE):
        (first, distance), *rest = moved.items()
        others = f", and those of {_quoted(dict(rest))} by less" if rest else ""
        yield (
            f"the penalty model.l2 = {l2:g} has moved the coefficient of {first!r} by roughly {distance:,.1f} standard "
            f"errors{others}; that may suit predictions, but for estimates set model.l2: 0 and model.inference: true"
        )
    elif not point.is_least_squares and (suspects := _moved_terms(point, _SUSPECT, _SUSPECT)):
        # The step adds about 1 to a coefficient that has no limit. To be sure would take some 25 more round trips.
        yield (
            f"the coefficient of {next(iter(suspects))!r} depends on the penalty model.l2, as where a column separates "
            "the outcomes; that may suit predictions, but for estimates set model.l2: 0 and model.inference: true"
        )


def _moved_terms(point: LikelihoodPoint, least_errors: float, least_share: float) -> dict[str, float]:
    """By how many standard errors the next step moves them, farthest first."""
    if not point.is_finite:
        return {}
    to_terms, names = point.design.to_terms(), point.design.names()
    moves, se = np.abs(to_terms @ point.step), errors(point)[0]
    is_moved = (moves >= least_errors * se) & (moves > least_share * np.abs(to_terms @ point.z)) & (se > 0)
    order = (term for term in np.argsort(-moves / se) if is_moved[term] and not is_intercept(names[term]))
    return {names[term]: float(moves[term] / se[term]) for term in order}


def _quoted(names: Iterable[str]) -> str:
    return listing(map(repr, names))
