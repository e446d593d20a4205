"""The stepsize rules that the cores share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from proxfed.errors import InputError
from proxfed.solvers.checks import positive
from proxfed.solvers.gradients import Gradient
from proxfed.solvers.problem import SplittingProblem
from proxfed.solvers.spectrum import Bracket

# The share of a strict bound that a default takes, as in the experiments of "Dualize, Split, Randomize".
ALMOST = 0.999
_ROUNDING = 1e-9


class Steps(NamedTuple):
    gamma: float
    tau: float
    # The conditions that they break.
    unmet_conditions: list[str]


def primal_stepsize(gradient: Gradient, options: dict[str, Any], without_f: Callable[[], float]) -> float:
    if "stepsize" in options:
        return positive("stepsize", options["stepsize"])
    if gradient.curvature == math.inf:
        raise InputError("f has no L; give it one (the Lipschitz constant of its gradient), or pass stepsize")
    return 1 / gradient.curvature if gradient.curvature else without_f()


def primal_warnings(gradient: Gradient, gamma: float) -> list[str]:
    """None where L is unknown."""
    if gamma * gradient.least_curvature < 1 - 1e-12 or gradient.least_curvature == math.inf:
        return []
    limit = f"{gradient.limit_formula} = {1 / gradient.least_curvature:.4g}"
    return [f"stepsize is {gamma:.4g}, and convergence is proven only below {limit}"]


def free_stepsize(problem: SplittingProblem, gain: float, omega: float = 0.0) -> float:
    """With f = 0 every gamma converges. This one has the scale of whatever curvature the terms state."""
    L_h, g = max(h_i.L for h_i in problem.h), problem.g
    if g.mu > 0 and 0 < L_h < math.inf:
        # Makes the two rates of RandProx's Theorem 7 about equal.
        return math.sqrt(2 / (g.mu * L_h * gain * (1 + omega)))
    for L, mu, scale in ((g.L, g.mu, 1.0), (L_h, min(h_i.mu for h_i in problem.h), gain)):
        if 0 < L < math.inf:
            return 1 / (scale * math.sqrt(L * (mu or L)))
    return 1 / math.sqrt(gain)


def primal_dual_steps(
    problem: SplittingProblem, gradient: Gradient, options: dict[str, Any], gain: Bracket, omega: float = 0.0
) -> Steps:
    """gamma tau gain <= 1, with equality by default (RandProx, Remark 1). Without randomness the gain is |K|^2."""
    # The theorems on stochastic gradients ask for a strict inequality, but ProxSkip's for tau = p/gamma itself.
    budget = (1.0 if gradient.name == "full" or problem.K.is_identity else ALMOST) / gain.upper
    gamma = primal_stepsize(gradient, options, lambda: free_stepsize(problem, gain.upper, omega))
    tau = budget / gamma
    if "dual_stepsize" in options:
        tau = positive("dual_stepsize", options["dual_stepsize"])
        if "stepsize" not in options:
            gamma = min(gamma, budget / tau) if gradient.curvature else budget / tau
    unmet_conditions = primal_warnings(gradient, gamma)
    if gamma * tau * gain.lower > 1 + _ROUNDING:
        limit = f"{1 / (gamma * gain.lower):.4g} for this stepsize and K"
        unmet_conditions.append(f"dual_stepsize is {tau:.4g}, and convergence is proven only up to {limit}")
    return Steps(gamma, tau, unmet_conditions)
