"""RandProx: Algorithm 2 of Condat and Richtarik, "RandProx" (ICLR 2023).

With R the identity it is PDDY, their Algorithm 1. The PDDY of "Dualize, Split, Randomize" is the same sequence begun
at its dual step: there s is x_hat, y is u, and p is x_hat + gamma K'u.
"""

from collections.abc import Iterator

from proxfed.arrays import Floats
from proxfed.solvers.cores.base import Iterate, Run, Setting, norm
from proxfed.solvers.gradients import Gradient
from proxfed.solvers.problem import SplittingProblem
from proxfed.solvers.random_operator import RandomOperator, default_probability
from proxfed.solvers.spectrum import Bracket
from proxfed.solvers.stepsizes import Steps, primal_dual_steps


def iterates(
    problem: SplittingProblem, gradient: Gradient, R: RandomOperator, u: Floats, gamma: float, tau: float
) -> Iterator[Iterate]:
    x, g, omega, everyone = problem.x0, problem.g, R.omega, range(problem.n)
    v = problem.apply_K_adjoint(u)
    while True:
        x_hat = g.prox(x - gamma * (gradient(x) + v), gamma)
        residual = norm(x_hat - x) / gamma
        if R.is_skipped():
            x = x_hat
            yield Iterate(x, u, x_hat, residual, ())
            continue
        r = problem.prox_h_conjugate(u + tau * problem.apply_K(x_hat), tau) - u
        u = u + R(r) / (1 + omega)
        v, v_before = problem.apply_K_adjoint(u), v
        x = x_hat - gamma * (1 + omega) * (v - v_before)
        yield Iterate(x, u, x_hat if g.is_given else x, residual + norm(r) / tau, everyone)


def tune(setting: Setting, length: int, squared_norm: Bracket) -> tuple[RandomOperator, Steps]:
    """Theorem 1: gamma < 2/L and gamma tau ((1 - zeta) |K|^2 + omega_ran) <= 1."""
    problem, options = setting.problem, setting.options
    R = RandomOperator(options, length, setting.rng)

    def steps() -> Steps:
        gain = Bracket(R.gain(squared_norm.lower), R.gain(squared_norm.upper))
        return primal_dual_steps(problem, setting.gradient, options, gain, R.omega)

    if setting.is_random and not options.keys() & {"p", "k", "operator"}:
        R.p = default_probability(problem, steps().gamma)
    if setting.is_random:
        R.parameters |= {"p": R.p, "omega": R.omega}
    return R, steps()


def start(setting: Setting) -> Run:
    problem = setting.problem
    R, (gamma, tau, unmet_conditions) = tune(setting, problem.K.rows, problem.K.squared_norm)
    u0 = problem.dual_start(setting.u0, problem.n, problem.K.rows)
    parameters = {"stepsize": gamma, "dual_stepsize": tau} | R.parameters
    return Run(u0, iterates(problem, setting.gradient, R, u0, gamma, tau), parameters, unmet_conditions)
