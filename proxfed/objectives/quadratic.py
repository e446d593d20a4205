"""Quadratic functions, whose prox has a closed form."""

import numpy as np
from scipy import linalg

from proxfed.arrays import Floats, Ints
from proxfed.objectives.local import LocalObjective, Prox


class Quadratic(LocalObjective):
    """x'Ax/2 - b'x, with the eigenvalues of A in [mu, L]."""

    def __init__(self, A: Floats, b: Floats, L: float, mu: float) -> None:
        self.A, self.b, self._curvature = A, b, (L, mu)

    def curvature(self) -> tuple[float, float]:
        return self._curvature

    def value(self, x: Floats) -> float:
        return float(x @ (self.A @ x / 2 - self.b))

    def gradient(self, x: Floats) -> Floats:
        return self.A @ x - self.b

    def prox(self, step: float, x0: Floats) -> Prox:
        return QuadraticProx(self.A, self.b, step)


class QuadraticProx:
    """(I + t A)^-1 (v + t b). The inverse is kept, not its factor, so that k coordinates cost k rows."""

    def __init__(self, A: Floats, b: Floats, step: float) -> None:
        # By eigenvalues, because a singular A with a huge step is not numerically positive definite.
        values, vectors = linalg.eigh(A)
        self._inverse = (vectors / (1 + step * np.maximum(values, 0))) @ vectors.T
        self._offset = step * b

    def __call__(self, v: Floats, coordinates: Ints, memory: Floats) -> Floats:
        return np.asarray(self._inverse[coordinates] @ (v + self._offset))
