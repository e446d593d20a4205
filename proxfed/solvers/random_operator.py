"""The unbiased operator R of RandProx (section 3.2): a coin of probability p, times rand-k or a caller's operator."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.solvers.checks import nonnegative, probability, returned, whole
from proxfed.solvers.problem import SplittingProblem

# Where no theorem gives the best p, half of the proxes are skipped.
DEFAULT_P = 0.5


class RandomOperator:
    def __init__(self, options: dict[str, Any], length: int, rng: np.random.Generator) -> None:
        self.rng, self.length = rng, length
        self.p = probability("p", options.get("p", 1.0))
        self.parameters: dict[str, Any] = {}
        # What is applied when the coin allows it, and its constants in (7) and (8).
        self._inner: Callable[[Floats, np.random.Generator], Any] | None = None
        self._omega, self._zeta = 0.0, 0.0
        self._omega_ran: float | None = None
        if "k" in options and "operator" in options:
            raise InputError("k and operator both choose the random operator; give one of them")
        if "k" in options:
            self.k = self.parameters["k"] = whole("k", options["k"], most=length)
            self._inner, self._omega = self._rand_k, length / self.k - 1
        elif "operator" in options:
            self._adopt(options["operator"])

    @property
    def omega(self) -> float:
        return (1 + self._omega) / self.p - 1

    def gain(self, squared_norm: float) -> float:
        """(1 - zeta) |K|^2 + omega_ran, which bounds 1 / (gamma tau)."""
        omega_ran = squared_norm * self._omega if self._omega_ran is None else self._omega_ran
        return ((1 - self._zeta) * squared_norm + omega_ran) / self.p

    def is_skipped(self) -> bool:
        """Flips the coin. On tails R(r) is 0, and r need not be computed."""
        return self.p < 1 and self.rng.random() >= self.p

    def __call__(self, r: Floats) -> Floats:
        """R(r) on heads. Each row has a draw of its own, which keeps (7) and (8) for the whole."""
        if self._inner:
            r = np.array([returned("operator", self._inner(row.copy(), self.rng), self.length) for row in r])
        return r / self.p

    def _rand_k(self, r: Floats, rng: np.random.Generator) -> Floats:
        kept, result = rng.choice(self.length, self.k, replace=False, shuffle=False), np.zeros(self.length)
        result[kept] = r[kept] * (self.length / self.k)
        return result

    def _adopt(self, operator: Any) -> None:
        if not callable(operator) or not hasattr(operator, "omega"):
            raise InputError("operator must be callable as operator(r, rng), and have omega, its relative variance")
        self._inner, self._omega = operator, nonnegative("operator.omega", operator.omega)
        if getattr(operator, "omega_ran", None) is not None:
            self._omega_ran = nonnegative("operator.omega_ran", operator.omega_ran)
            self._zeta = nonnegative("operator.zeta", getattr(operator, "zeta", 0.0))
            if self._zeta > 1 or (self._zeta == 1 and not self._omega_ran):
                raise InputError("operator.zeta must be at most 1, and below 1 if omega_ran is 0")


def default_probability(problem: SplittingProblem, gamma: float) -> float:
    """The least p that keeps the rate of ProxSkip's Theorem 3.6, where that theorem applies."""
    if problem.mu > 0 and problem.K.is_identity and problem.n == 1 and not problem.g.is_given:
        return min(1.0, math.sqrt(gamma * problem.mu))
    return DEFAULT_P
