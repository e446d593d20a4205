"""Condat-Vu in its first form, primal step first: section 4.3 of "Dualize, Split, Randomize".

That section calls the primal stepsize tau and the dual one gamma. Here gamma is the primal one, as in every core.
"""

import math
from collections.abc import Iterator

from proxfed.arrays import Floats
from proxfed.solvers.checks import positive
from proxfed.solvers.cores.base import Iterate, Run, Setting, norm
from proxfed.solvers.gradients import Gradient
from proxfed.solvers.problem import SplittingProblem
from proxfed.solvers.stepsizes import ALMOST, Steps, free_stepsize, primal_stepsize, primal_warnings


def iterates(problem: SplittingProblem, gradient: Gradient, y: Floats, gamma: float, tau: float) -> Iterator[Iterate]:
    x = problem.x0
    while True:
        x_before, y_before = x, y
        x = problem.g.prox(x - gamma * (gradient(x) + problem.apply_K_adjoint(y)), gamma)
        y = problem.prox_h_conjugate(y + tau * problem.apply_K(2 * x - x_before), tau)
        yield Iterate(x, y, x, norm(x - x_before) / gamma + norm(y - y_before) / tau, range(problem.n))


def tune(setting: Setting) -> Steps:
    """1/gamma - tau |K|^2 > L/2. With a stochastic gradient, its alpha + beta delta / rho takes the place of L/2."""
    problem, gradient, options = setting.problem, setting.gradient, setting.options
    squared_norm = problem.K.squared_norm
    gamma = primal_stepsize(gradient, options, lambda: free_stepsize(problem, squared_norm.upper))
    # Where L is unknown, the caller's stepsize is taken to be 1/L.
    needed = gradient.least_curvature if gradient.least_curvature < math.inf else 1 / (2 * gamma)
    if "dual_stepsize" in options:
        tau = positive("dual_stepsize", options["dual_stepsize"])
        if "stepsize" not in options:
            gamma = 1 / (gradient.curvature + tau * squared_norm.upper / ALMOST)
    else:
        if "stepsize" not in options and needed:
            # Leaves the dual step half of 1/gamma.
            gamma = 1 / (2 * needed)
        room = 1 / gamma - needed
        # A stepsize that leaves no room gets its own warning.
        tau = ALMOST * (room if room > 0 else 1 / (2 * gamma)) / squared_norm.upper
    unmet_conditions, room = primal_warnings(gradient, gamma), 1 / gamma - needed
    if not unmet_conditions and gradient.least_curvature < math.inf and tau * squared_norm.lower > room * (1 + 1e-9):
        limit = f"{room / squared_norm.lower:.4g} for this stepsize and K; pddy and pd3o allow more"
        unmet_conditions.append(f"dual_stepsize is {tau:.4g}, and convergence is proven only below {limit}")
    return Steps(gamma, tau, unmet_conditions)


def start(setting: Setting) -> Run:
    problem, (gamma, tau, unmet_conditions) = setting.problem, tune(setting)
    y0 = problem.dual_start(setting.u0, problem.n, problem.K.rows)
    parameters = {"stepsize": gamma, "dual_stepsize": tau}
    return Run(y0, iterates(problem, setting.gradient, y0, gamma, tau), parameters, unmet_conditions)
