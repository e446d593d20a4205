"""Stochastic PD3O, from Salim, Condat, Mishchenko and Richtarik, "Dualize, Split, Randomize" (JOTA 2022).

The paper's F, R, H and L are f, g, h and K here, and its p^0 is x0.
"""

from collections.abc import Iterator

from proxfed.arrays import Floats
from proxfed.solvers.cores.base import Iterate, Run, Setting, norm
from proxfed.solvers.gradients import Gradient
from proxfed.solvers.problem import SplittingProblem
from proxfed.solvers.stepsizes import primal_dual_steps


def iterates(problem: SplittingProblem, gradient: Gradient, y: Floats, gamma: float, tau: float) -> Iterator[Iterate]:
    p, Kty = problem.x0, problem.apply_K_adjoint(y)
    while True:
        p_before, y_before = p, y
        x = problem.g.prox(p, gamma)
        descent = gamma * gradient(x)
        w = 2 * x - p - descent
        y = problem.prox_h_conjugate(y + tau * problem.apply_K(w - gamma * Kty), tau)
        Kty = problem.apply_K_adjoint(y)
        p = x - descent - gamma * Kty
        residual = norm(p - p_before) / gamma + norm(y - y_before) / tau
        yield Iterate(p, y, x if problem.g.is_given else p, residual, range(problem.n))


def start(setting: Setting) -> Run:
    """The conditions are PDDY's (section 4.2)."""
    problem = setting.problem
    gamma, tau, unmet_conditions = primal_dual_steps(problem, setting.gradient, setting.options, problem.K.squared_norm)
    y0 = problem.dual_start(setting.u0, problem.n, problem.K.rows)
    parameters = {"stepsize": gamma, "dual_stepsize": tau}
    return Run(y0, iterates(problem, setting.gradient, y0, gamma, tau), parameters, unmet_conditions)
