"""RandPriLiCo: Algorithm 10 of "RandProx", for min f(x) subject to Wx = a, with no dual variable but v = K'u.

With S the identity it is PriLiCoSGD, from appendix C of "Dualize, Split, Randomize", whose a is this v.
"""

from collections.abc import Iterator

import numpy as np

from proxfed.arrays import Floats
from proxfed.solvers.constraints import is_point
from proxfed.solvers.cores import randprox
from proxfed.solvers.cores.base import Iterate, Run, Setting, norm
from proxfed.solvers.gradients import Gradient
from proxfed.solvers.problem import SplittingProblem
from proxfed.solvers.random_operator import RandomOperator
from proxfed.solvers.spectrum import Bracket, Map


def iterates(
    x: Floats, gradient: Gradient, violation: Map, S: RandomOperator, v: Floats, gamma: float, tau: float
) -> Iterator[Iterate]:
    """`violation(x)` is Wx - a. Like every dual variable, it and v are the rows of a matrix; here it has one."""
    while True:
        x_hat = x - gamma * (gradient(x) + v[0])
        residual = norm(x_hat - x) / gamma
        if S.is_skipped():
            x = x_hat
            yield Iterate(x, v, x, residual, ())
            continue
        r = violation(x_hat)
        d = tau * S(r)
        v = v + d / (1 + S.omega)
        x = x_hat - gamma * d[0]
        yield Iterate(x, v, x, residual + norm(r), (0,))


def _constraint(problem: SplittingProblem) -> tuple[Map, Bracket]:
    """x -> Wx - a, and |W|. W is K itself where the papers allow it, and else K'K, with a = K'b."""
    K = problem.K

    def offsets(x: Floats) -> Floats:
        Kx = problem.apply_K(x)
        return np.array([Kx - h_i.prox(Kx, 1.0) for h_i in problem.h])

    if problem.n == 1 and is_point(problem.h[0], K.rows) and K.is_positive_semidefinite():
        return offsets, Bracket(K.squared_norm.lower**0.5, K.squared_norm.upper**0.5)
    return lambda x: problem.apply_K_adjoint(offsets(x))[None], K.squared_norm


def start(setting: Setting) -> Run:
    """Theorem 6: gamma < 2/L and gamma tau |W| (1 + omega) <= 1."""
    problem = setting.problem
    violation, W_norm = _constraint(problem)
    S, (gamma, tau, unmet_conditions) = randprox.tune(setting, problem.d, W_norm)
    v0 = problem.dual_start(setting.u0, 1, problem.d)
    parameters = {"stepsize": gamma, "dual_stepsize": tau} | S.parameters
    return Run(v0, iterates(problem.x0, setting.gradient, violation, S, v0, gamma, tau), parameters, unmet_conditions)
