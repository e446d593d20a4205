"""Newton's method from a method's model to the likelihood's maximum, or until it is plain that there is none.

A small gradient cannot tell the two apart. But near a maximum Newton's steps shrink quadratically. Under separation
they keep their length, and each divides the information in their direction by about e, until none is left.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats
from proxfed.models.inference.design import OrthogonalDesign
from proxfed.models.likelihood import LikelihoodTerms

_MOST_EXCHANGES = 150
# In standard errors.
_CLOSE_ENOUGH = 1e-9
# Under separation a step changes some row's score by about 1, so it is never this short.
_SHORT_STEP = 1e-6
# A maximum exists if the step changes no row's score by more than a fraction of 1.
_PROVES_A_MAXIMUM = 0.05
# For each row. It is about the chance that the model gives the other class.
_NO_INFORMATION = 1e-13
# Where one direction has none, those of the same rows lag behind by the square of their margin: in all, and by row.
_LAGGING, _LAGGING_BY_ROW = 1e-3, 1e-6
_NO_SLOPE = 1e-6
# Of a residual, as a share of the label.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class LikelihoodPoint:
    """The likelihood near a z."""

    design: OrthogonalDesign
    z: Floats
    terms: LikelihoodTerms
    is_least_squares: bool

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(each).all() for each in self.terms)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self.terms.information)

    @cached_property
    def _is_measurable(self) -> NDArray[np.bool_]:
        values = self._spectrum[0]
        return values > self.design.noise * float(values.max(initial=0.0))

    @cached_property
    def _is_flat(self) -> NDArray[np.bool_]:
        values, rows = self._spectrum[0], self.terms.weight
        is_flat = ~self._is_measurable | (values <= _NO_INFORMATION * rows)
        return is_flat | (is_flat.any() & (values <= min(_LAGGING, _LAGGING_BY_ROW * rows)))

    @property
    def flat_directions(self) -> Floats:
        """Orthonormal columns, along which the rows say nothing."""
        return self._spectrum[1][:, self._is_flat]

    @property
    def blur(self) -> float:
        """About how far the flat directions are from those of the limit."""
        values = self._spectrum[0]
        left = max(values[self._is_flat].max(initial=0.0), self.design.noise * values.max())
        return float(left / values[~self._is_flat].min(initial=math.inf))

    @cached_property
    def inverse(self) -> Floats:
        """Of the information, in the directions that have some."""
        values, vectors = self._spectrum[0][~self._is_flat], self._spectrum[1][:, ~self._is_flat]
        return (vectors / values) @ vectors.T

    @cached_property
    def step(self) -> Floats:
        values, vectors = self._spectrum[0][self._is_measurable], self._spectrum[1][:, self._is_measurable]
        return vectors @ (self.terms.score @ vectors / values)

    @property
    def residual_rows(self) -> float:
        return self.terms.weight - self.design.dimension

    @property
    def fits_exactly(self) -> bool:
        """Whether least squares has no residuals left from which to tell the variance."""
        is_rounding = self.terms.log_likelihood <= _ROUNDING**2 * self.design.origin
        return self.is_least_squares and (self.residual_rows <= 0 or is_rounding)

    @property
    def dispersion(self) -> float:
        if self.fits_exactly:
            return math.nan
        return self.terms.log_likelihood / self.residual_rows if self.is_least_squares else 1.0

    @property
    def decrement(self) -> float:
        """The step's length in standard errors, at a dispersion of 1. Flat directions do not count."""
        return math.sqrt(max(float(self.terms.score @ self.inverse @ self.terms.score), 0.0))


def start_at(design: OrthogonalDesign, x: Floats, is_least_squares: bool, with_products: bool) -> LikelihoodPoint:
    z = design.point(x)
    return LikelihoodPoint(design, z, design.terms(z, with_products), is_least_squares)


def maximise(point: LikelihoodPoint, exactly: bool) -> LikelihoodPoint | None:
    """None if the steps do not settle. Unless `exactly`, they end as soon as a maximum is known to exist."""
    design, with_products = point.design, bool(point.terms.score_products.size)

    def at(z: Floats) -> LikelihoodPoint:
        return LikelihoodPoint(design, z, design.terms(z, with_products), point.is_least_squares)

    if not point.is_finite or (not point.is_least_squares and point.terms.log_likelihood < design.origin):
        point = at(np.zeros_like(point.z))
    earlier, length = math.inf, 1.0
    for _ in range(_MOST_EXCHANGES):
        if not point.is_finite:
            return None
        if _has_arrived(point, earlier) or (not exactly and _proves_a_maximum(point)):
            return point
        trial = at(point.z + length * point.step)
        if _is_no_worse(trial, point):
            earlier, point, length = point.decrement, trial, 1.0
        else:
            length /= 4
    return None


def _has_arrived(point: LikelihoodPoint, earlier_decrement: float) -> bool:
    if np.any(np.abs(point.terms.score @ point.flat_directions) > _NO_SLOPE * point.terms.weight):
        return False
    # Weights that add up to less than a row would make the errors so large that any step is close enough.
    target = _CLOSE_ENOUGH * math.sqrt(point.dispersion * min(point.terms.weight, 1))
    if point.decrement <= target:
        return True
    # Rounding may keep that target out of reach.
    is_near = point.is_least_squares or np.linalg.norm(point.inverse @ point.terms.score) < _SHORT_STEP
    return bool(is_near and point.decrement >= earlier_decrement / 2)


def _proves_a_maximum(point: LikelihoodPoint) -> bool:
    largest_change = math.sqrt(point.terms.weight) * float(np.linalg.norm(point.step))
    return largest_change < _PROVES_A_MAXIMUM and not point.flat_directions.size


def _is_no_worse(trial: LikelihoodPoint, point: LikelihoodPoint) -> bool:
    if point.is_least_squares or not trial.is_finite:
        return trial.is_finite
    # Near the maximum, rounding hides the rise of the likelihood long before it hides the slope.
    has_hardly_overshot = trial.terms.score @ point.step >= -0.1 * (point.terms.score @ point.step)
    return bool(has_hardly_overshot or trial.terms.log_likelihood >= point.terms.log_likelihood)
