"""The server's nonsmooth term g: an l1 penalty and a box, on the weights but not on the intercepts."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats, Ints


@dataclass(frozen=True)
class Penalty:
    l1: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    # How many coordinates, from the first, it applies to.
    weights: int = 0

    @property
    def is_zero(self) -> bool:
        return self.l1 == 0 and self.lower == -math.inf and self.upper == math.inf

    def value(self, x: Floats) -> float:
        """g(x), for an x inside the box."""
        return self.l1 * float(np.abs(x[: self.weights]).sum())

    def prox(self, v: Floats, step: float, coordinates: Ints | None = None) -> Floats:
        """prox_{step g}(v). As g is separable, v may hold only the given `coordinates` of a vector."""
        if self.is_zero:
            return v
        penalised = slice(self.weights) if coordinates is None else coordinates < self.weights
        x = v.copy()
        shrunk = v[penalised] - np.clip(v[penalised], -step * self.l1, step * self.l1)
        x[penalised] = np.clip(shrunk, self.lower, self.upper)
        return x

    def smooth_part(self, x: Floats) -> tuple[NDArray[np.bool_], Floats]:
        """The coordinates in which g has a derivative at x, and that derivative."""
        is_free, slope, w = np.ones(len(x), dtype=bool), np.zeros(len(x)), x[: self.weights]
        is_free[: self.weights] = (self.lower < w) & (w < self.upper) & ((w != 0) | (self.l1 == 0))
        slope[: self.weights] = self.l1 * np.sign(w)
        return is_free, slope

    def gradient_map(self, x: Floats, gradient: Floats, step: float) -> Floats:
        """The proximal-gradient map, which vanishes at the optimum alone. It is the gradient when g = 0."""
        if self.is_zero:
            return gradient
        return (x - self.prox(x - step * gradient, step)) / step
