"""A client's function for a linear model: weight (the sum of its rows' losses) + (l2/2) |w|^2."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from proxfed.arrays import Floats, Ints, Matrix, writable
from proxfed.models.factors import Room, room_for
from proxfed.models.likelihood import LikelihoodTerms
from proxfed.models.linear import batch_kernels, kernels, lane_kernels
from proxfed.models.linear.design import design_of, gram, with_ones
from proxfed.models.linear.losses import LinearLoss, SquaredLoss
from proxfed.models.linear.newton import NewtonProx
from proxfed.models.linear.spectrum import gram_bounds
from proxfed.models.local import LocalObjective, Prox
from proxfed.models.quadratic import QuadraticProx

# A d x d matrix is formed only if it is small in itself and beside the client's data. Else the prox is matrix-free.
_LARGEST_FACTORED = 2048
_FACTOR_TO_DATA = 64
# Compiled code cannot be interrupted, so one call makes about this many multiplications at most.
_WORK_PER_CALL = 10**8
# Below this share of L, the smallest eigenvalue is no guide for tuning: the pooled problem is usually far better.
_USEFUL_MU = 1e-6


class LinearObjective(LocalObjective):
    def __init__(
        self, features: Matrix, targets: Floats, loss: LinearLoss, weight: float, l2: float, intercept: bool
    ) -> None:
        if sparse.issparse(features):
            # With rows of equal length together, the processor predicts each loop's end, which halves a pass's time.
            order = np.argsort(np.diff(features.indptr), kind="stable")
            features, targets = features[order], targets[order]
        self._features, self._loss = features, loss
        scores = np.empty((loss.outputs, len(targets)))
        design = design_of(features, intercept)
        self._risk = kernels.Risk(design, loss.kernel, writable(targets), float(weight), float(l2), scores)
        # As the loss takes them.
        self._targets = self._risk.targets
        self._weights = loss.outputs * design.features
        self.dimension = self._weights + loss.outputs * intercept
        self.rows = len(targets)
        self._work = loss.outputs * (features.size + len(targets))

    @cached_property
    def packed(self) -> lane_kernels.Packed | None:
        """Not made in advance, because test rows are only ever scored."""
        return lane_kernels.packed(self._features, self._risk)

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        smallest, largest = gram_bounds(self._with_ones())
        risk = self._risk
        L = self._loss.max_curvature * risk.weight * largest + risk.l2
        gain = risk.weight * smallest if isinstance(self._loss, SquaredLoss) else 0.0
        if gain < _USEFUL_MU * L:
            return L, risk.l2
        # l2 does not act on the intercept, so the two bounds do not add up when there is one.
        return L, max(gain, risk.l2) if risk.design.intercept else gain + risk.l2

    def curvature(self) -> tuple[float, float]:
        return self._bounds

    def value(self, x: Floats) -> float:
        risk, w = self._risk, x[: self._weights]
        total = float(self._loss.values(self._scores(x), self._targets).sum())
        return risk.weight * total + risk.l2 / 2 * float(w @ w)

    def gradient(self, x: Floats) -> Floats:
        self._check(x)
        out = np.empty(self.dimension)
        if self.packed:
            lane_kernels.gradient(self.packed, x, out)
        else:
            kernels.gradient(self._risk, x, out)
        return out

    def descend(self, x: Floats, shift: Floats, stepsize: float, steps: int) -> None:
        self._check_descent(x, shift)
        most = max(1, _WORK_PER_CALL // (self._work + self.dimension))
        for done in range(0, steps, most):
            if self.packed:
                lane_kernels.descend(self.packed, x, shift, stepsize, min(most, steps - done))
            else:
                kernels.descend(self._risk, x, shift, stepsize, min(most, steps - done))

    def row_smoothness(self) -> float:
        """The largest L of a gradient that is estimated from a single row."""
        risk = self._risk
        return self._loss.max_curvature * risk.weight * self.rows * float(self._squared_norms().max()) + risk.l2

    def gradient_on(self, batch: Ints, x: Floats) -> Floats:
        self._check(x)
        out = np.empty(self.dimension)
        batch_kernels.gradient(self._risk, batch, x, out)
        return out

    def descend_on(self, batches: Ints, x: Floats, shift: Floats, stepsize: float) -> None:
        self._check_descent(x, shift)
        batch_kernels.descend(self._risk, batches, x, shift, stepsize)

    def correct(self, x: Floats) -> int:
        return int(self._loss.is_correct(self._scores(x), self._risk.targets).sum())

    def prox(self, step: float, x0: Floats) -> Prox:
        factored = self.dimension <= _LARGEST_FACTORED and self.dimension**2 <= _FACTOR_TO_DATA * self._work
        if factored and isinstance(self._loss, SquaredLoss):
            if room := room_for(self.dimension):
                return self._closed_prox(step, room)
            return lambda v, coordinates, memory: self._closed_prox(step, None)(v, coordinates, memory)
        return NewtonProx(self, step, x0, factored)

    def _closed_prox(self, step: float, room: Room | None) -> Prox:
        origin = np.zeros(self.dimension)
        return QuadraticProx(self.hessian(origin), -self.gradient(origin), step, room)

    def hessian_times(self, x: Floats) -> Callable[[Floats], Floats]:
        risk, scores = self._risk, self._scores(x)

        def times(v: Floats) -> Floats:
            out = np.empty(self.dimension)
            kernels.backward(risk.design, self._loss.curve(scores, self._scores(v)), risk.weight, risk.l2, v, out)
            return out

        return times

    def hessian(self, x: Floats) -> Floats:
        hessian = self._information(self._scores(x), self._risk.weight)
        hessian[np.diag_indices(self._weights)] += self._risk.l2
        return hessian

    def likelihood_terms(self, x: Floats) -> LikelihoodTerms:
        scores, score = self._scores(x), np.empty(self.dimension)
        slopes = self._loss.slopes(scores, self._targets)
        kernels.backward(self._risk.design, slopes, -1.0, 0.0, x, score)
        total = float(self._loss.log_likelihoods(scores, self._targets).sum())
        products = self._sum_of_products(lambda output: slopes[output] * slopes)
        return LikelihoodTerms(total, score, self._information(scores, 1.0), products, float(self.rows))

    def _information(self, scores: Floats, factor: float) -> Floats:
        def curvatures(output: int) -> Floats:
            unit = np.zeros_like(scores)
            unit[output] = factor
            return self._loss.curve(scores, unit)

        return self._sum_of_products(curvatures)

    def _sum_of_products(self, factors_of: Callable[[int], Floats]) -> Floats:
        """The block of two outputs is the sum of the rows' products, each times factors_of(first)[second]."""
        rows, outputs = self._with_ones(), self._loss.outputs
        # places[c] lists where the weights and the intercept of output c stand in x.
        places = np.arange(self._weights).reshape(outputs, -1)
        if self._risk.design.intercept:
            places = np.column_stack([places, self._weights + np.arange(outputs)])
        total = np.zeros((self.dimension, self.dimension))
        for first in range(outputs):
            factors = factors_of(first)
            for second in range(first + 1):
                block = gram(rows, factors[second])
                total[np.ix_(places[first], places[second])] = block
                total[np.ix_(places[second], places[first])] = block
        return total

    def _check(self, vector: Floats) -> None:
        """The kernels do not check lengths, and a user's method can pass anything."""
        if vector.shape != (self.dimension,):
            raise ValueError(f"a vector has the shape {vector.shape}, and the model {self.dimension} coordinates")

    def _check_descent(self, x: Floats, shift: Floats) -> None:
        self._check(x)
        self._check(shift)
        if x.dtype.kind != "f":
            raise ValueError(f"a point that descends in place must hold floats, not {x.dtype}")

    def _scores(self, x: Floats) -> Floats:
        self._check(x)
        scores = np.empty_like(self._risk.scores)
        kernels.forward(self._risk.design, x, scores)
        return scores

    def _squared_norms(self) -> Floats:
        """Of each row, with the intercept's 1."""
        return np.asarray((self._features * self._features).sum(axis=1) + self._risk.design.intercept)

    def _with_ones(self) -> Matrix:
        return with_ones(self._features, self._risk.design.intercept)
