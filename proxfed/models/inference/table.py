"""The table of coefficients, as the run folder, the terminal and the report all have it."""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import special

from proxfed.arrays import Floats
from proxfed.models.inference.design import INTERCEPT
from proxfed.models.inference.maximum import LikelihoodPoint

LEVEL = 0.95
# Of coefficients.csv.
COLUMNS = ("term", "estimate", "se", "robust_se", "p", "lower", "upper")
_RATIOS = {"logistic": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}


@dataclass(frozen=True)
class Coefficient:
    """A figure that cannot be given is None."""

    term: str
    estimate: float | None = None
    se: float | None = None
    robust_se: float | None = None
    p: float | None = None
    lower: float | None = None
    upper: float | None = None
    # The exponentials of the estimate and of the interval's ends.
    ratio: float | None = None
    ratio_lower: float | None = None
    ratio_upper: float | None = None


@dataclass(frozen=True)
class Inference:
    # Whether this is the optimum on all sites' rows, and that is finite.
    converged: bool
    penalised: bool
    # What the exponential of a coefficient is called; None for least squares.
    ratio: str | None
    # As their weights count them.
    rows: float | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    aliased: tuple[str, ...] = ()
    separated: tuple[str, ...] = ()
    # What a reader of the table must know.
    notes: tuple[str, ...] = ()
    coefficients: tuple[Coefficient, ...] = ()

    def facts(self) -> dict[str, Any]:
        """As JSON has them."""
        return {name: list(each) if isinstance(each, tuple) else each for name, each in asdict(self).items()}


def ratio_name(loss: str) -> str | None:
    return _RATIOS.get(loss)


def is_intercept(term: str) -> bool:
    return term.rpartition(":")[2] == INTERCEPT


def errors(point: LikelihoodPoint) -> tuple[Floats, Floats]:
    """Each term's model-based error, and its sandwich error (HC0) if the point has the scores' products."""
    to_terms = point.design.to_terms()
    influence, products = to_terms @ point.inverse, point.terms.score_products
    robust = np.sum(influence @ products * influence, axis=1) if products.size else np.full(len(to_terms), np.nan)
    return np.sqrt(point.dispersion * np.sum(influence * to_terms, axis=1)), np.sqrt(np.maximum(robust, 0))


def coefficients(
    point: LikelihoodPoint, estimates: Floats, has_ratios: bool, without: Collection[int]
) -> list[Coefficient]:
    """With Wald's tests and intervals, from the model-based errors. The terms in `without` get no errors."""
    se, robust_se = errors(point)
    se[list(without)] = np.nan
    robust_se[np.isnan(se)] = np.nan
    statistic, tail = -np.abs(estimates / se), (1 + LEVEL) / 2
    if point.is_least_squares:
        p, reach = special.stdtr(point.residual_rows, statistic), special.stdtrit(point.residual_rows, tail) * se
    else:
        p, reach = special.ndtr(statistic), special.ndtri(tail) * se
    ends = estimates - reach, estimates + reach
    figures = np.column_stack([estimates, se, robust_se, 2 * p, *ends, *np.exp([estimates, *ends])])
    return [
        Coefficient(term, *map(_finite, own if has_ratios and not is_intercept(term) else own[:-3]))
        for term, own in zip(point.design.names(), figures, strict=True)
    ]


def fit(point: LikelihoodPoint) -> tuple[float | None, float | None]:
    """The log-likelihood and the AIC. As in statsmodels, the variance of least squares is no parameter of the AIC."""
    if point.fits_exactly:
        return None, None
    value, rows = point.terms.log_likelihood, point.terms.weight
    if point.is_least_squares:
        value = -rows / 2 * (float(np.log(2 * math.pi * value / rows)) + 1)
    return _finite(value), _finite(2 * point.design.dimension - 2 * value)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
