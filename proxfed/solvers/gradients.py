"""Estimates of the gradient of f: section 5 of Salim, Condat, Mishchenko and Richtarik, "Dualize, Split, Randomize".

Each has the constants alpha, beta, rho and delta of its Assumption 1. A batch is b of the n terms, drawn without
replacement. That multiplies the variance by w = (n - b) / (b (n - 1)), and gives the batch's mean the expected
smoothness L_b = (1 - w) L + w max L_i. With b = 1 the constants are those of Proposition 5.1.
"""

import math
from typing import Any

import numpy as np

from proxfed.arrays import Floats, Ints
from proxfed.errors import InputError, suggestion
from proxfed.solvers.checks import whole
from proxfed.solvers.problem import SplittingProblem
from proxfed.solvers.terms.sums import SumTerm

DEFAULT_BATCH = 16


class Gradient:
    """The full gradient."""

    name, limit_formula = "full", "2/L"
    # How many iterations see about all of f.
    pass_length = 1

    def __init__(self, problem: SplittingProblem) -> None:
        self.problem = problem
        # The reciprocals of the default stepsize, and of the bound that a stepsize must stay below.
        self.curvature, self.least_curvature = problem.L, problem.L / 2
        self.parameters: dict[str, Any] = {}

    def __call__(self, x: Floats) -> Floats:
        return self.problem.gradient(x)


class Sgd(Gradient):
    """Its noise does not vanish, so the iterates reach a neighbourhood of x* that shrinks with the stepsize."""

    name, limit_formula = "sgd", "1/(2 L_b)"

    def __init__(self, problem: SplittingProblem, b: int, rng: np.random.Generator) -> None:
        super().__init__(problem)
        self.f: SumTerm = problem.f
        self.n, self.b, self.rng = self.f._count, b, rng
        self.pass_length = math.ceil(self.n / b)
        self.parameters = {"gradient": self.name, "batch_size": b}
        w = (self.n - b) / (b * max(self.n - 1, 1))
        self.w_L_max = w * self.f._largest_L if w else 0.0
        self.alpha = 2 * ((1 - w) * problem.L + self.w_L_max) if w < 1 else 2 * self.w_L_max
        # Theorem 5.5 of ProxSkip, whose A is this alpha, allows the bound itself.
        self.curvature, self.least_curvature = self.alpha, self.alpha * (1 - 1e-9)

    def __call__(self, x: Floats) -> Floats:
        batch = self.draw()
        return self.f._total(self.slopes(x, batch), batch) / self.b + self.f._l2 * x

    def draw(self) -> Ints:
        return self.rng.choice(self.n, self.b, replace=False, shuffle=False)

    def slopes(self, x: Floats, batch: Ints) -> Floats:
        self.problem.calls["term_gradient"] += self.b
        return self.f._slopes(x, batch)


class _VarianceReduced(Sgd):
    """Corrects a batch by remembered gradients of its terms: beta = 2w, rho = b/n, delta = rho max L_i."""

    limit_formula = "1/(alpha + beta delta / rho)"

    def __init__(self, problem: SplittingProblem, b: int, rng: np.random.Generator) -> None:
        super().__init__(problem, b, rng)
        # Theorems 6.2, B.1 and B.2 ask for gamma <= 1/(alpha + kappa delta), with kappa > beta/rho. We take twice that.
        self.curvature, self.least_curvature = self.alpha + 4 * self.w_L_max, self.alpha + 2 * self.w_L_max
        self.table = self.mean = np.empty(0)

    def __call__(self, x: Floats) -> Floats:
        if not len(self.table):
            self.remember_all(x)
        batch = self.draw()
        slopes = self.slopes(x, batch)
        change = self.f._total(slopes - self.table[batch], batch)
        estimate = change / self.b + self.mean + self.f._l2 * x
        self.remember(x, batch, slopes, change)
        return estimate

    def remember_all(self, x: Floats) -> None:
        self.problem.calls["gradient"] += 1
        self.table = self.f._slopes(x, None)
        self.mean = self.f._total(self.table, None) / self.n

    def remember(self, x: Floats, batch: Ints, slopes: Floats, change: Floats) -> None:
        raise NotImplementedError


class Saga(_VarianceReduced):
    name = "saga"

    def remember(self, x: Floats, batch: Ints, slopes: Floats, change: Floats) -> None:
        self.table[batch] = slopes
        self.mean = self.mean + change / self.n


class LooplessSvrg(_VarianceReduced):
    """The gradients at the reference point are kept from its full pass, so that a step computes each term once."""

    name = "svrg"

    def remember(self, x: Floats, batch: Ints, slopes: Floats, change: Floats) -> None:
        if self.rng.random() < self.b / self.n:
            self.remember_all(x)


_STOCHASTIC = {kind.name: kind for kind in (Sgd, Saga, LooplessSvrg)}


def gradient_estimator(problem: SplittingProblem, options: dict[str, Any], rng: np.random.Generator) -> Gradient:
    name = options.get("gradient", "full")
    if not isinstance(name, str) or name not in ("full", *_STOCHASTIC):
        raise InputError(f"gradient: {name!r} is unknown; {suggestion(str(name), ('full', *_STOCHASTIC))}")
    if name == "full" and "batch_size" in options:
        raise InputError("batch_size needs a stochastic gradient; add gradient='saga', 'svrg' or 'sgd'")
    if name == "full" or problem.f is None:
        return Gradient(problem)
    if not isinstance(problem.f, SumTerm):
        raise InputError(f"gradient='{name}' samples a finite sum; pass f as a list of terms, LeastSquares or Logistic")
    n = problem.f._count
    default = max(1, min(DEFAULT_BATCH, n // DEFAULT_BATCH))
    return _STOCHASTIC[name](problem, whole("batch_size", options.get("batch_size", default), most=n), rng)
