"""SMPM: Algorithm 1 of Condat, Gasanov and Richtarik, "The Stochastic Multi-Proximal Method" (2025).

An iteration touches only the u_i that it draws, so its cost does not grow with n.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.solvers.checks import nonnegative
from proxfed.solvers.cores.base import Iterate, Run, Setting, norm
from proxfed.solvers.problem import SplittingProblem
from proxfed.solvers.stepsizes import free_stepsize, primal_stepsize, primal_warnings
from proxfed.solvers.subsets import Subsets, subsets_for

# Theorems 4.1 and 4.2 need a > 5; this is the value of section 6.2.
_LEAST_A = 5.5


def iterates(
    setting: Setting, S: Subsets, u: Floats, gammas: Iterable[float], eta: list[float], p_hat: float
) -> Iterator[Iterate]:
    problem, gradient, rng = setting.problem, setting.gradient, setting.rng
    x, g, h, n = problem.x0, problem.g, problem.h, problem.n
    for t, gamma in enumerate(gammas):
        # Taken afresh now and then, or the rounding errors of its updates would add up to a bias.
        if t % (10 * n) == 0:
            u_mean = u.mean(axis=0)
        x_hat = g.prox(x - gamma * (gradient(x) + u_mean), gamma)
        residual, Omega = norm(x_hat - x) / gamma, S.draw(rng)
        if Omega:
            y_sum = np.zeros(problem.d)
            for i in Omega:
                step = gamma * eta[i]
                y_i = h[i].prox(x_hat + step * u[i], step)
                change = (x_hat - y_i) / step
                u[i] += change
                u_mean += change / n
                y_sum += y_i
                residual += step * norm(change) / len(Omega)
            x = y_sum / len(Omega)
        elif rng.random() < p_hat:
            x = x_hat
        yield Iterate(x, u, x_hat if g.is_given else x, residual, Omega)


def start(setting: Setting) -> Run:
    problem, options = setting.problem, setting.options
    S = subsets_for(problem, options)
    # Theorem 3.1's eta_i when p_bar = p_empty, which is so with p_hat at its bound.
    eta = 1 / (problem.n * S.p_tilde * (1 - S.p_empty))
    gammas: Iterable[float]
    if isinstance(options.get("stepsize"), str):
        mu, a = _schedule(setting, S, eta)
        gammas, p_hat, unmet_conditions = (2 / (mu * (a + t)) for t in itertools.count()), 1.0, []
        parameters = {"stepsize": "decreasing", "mu": mu, "a": a}
    else:
        gamma = _constant_stepsize(setting, S, eta)
        p_hat, eta = _coin(setting, S, eta, gamma)
        gammas, unmet_conditions = itertools.repeat(gamma), primal_warnings(setting.gradient, gamma)
        parameters = {"stepsize": gamma}
    parameters |= S.parameters | {"eta": float(eta[0]) if np.all(eta == eta[0]) else eta.tolist()}
    parameters |= {"p_hat": p_hat, "p_empty": S.p_empty} if S.p_empty else {}
    u0 = problem.dual_start(setting.u0, problem.n, problem.d)
    return Run(u0, iterates(setting, S, u0, gammas, eta.tolist(), p_hat), parameters, unmet_conditions)


def _curvatures(problem: SplittingProblem) -> tuple[Floats, Floats]:
    return np.array([h_i.L for h_i in problem.h]), np.array([h_i.mu for h_i in problem.h])


def _constant_stepsize(setting: Setting, S: Subsets, eta: Floats) -> float:
    """Balances the two terms of Theorem 3.1's rate: that is (26) for minibatches, (28) for importance sampling."""
    problem, (L_h, mu_h) = setting.problem, _curvatures(setting.problem)
    gamma = primal_stepsize(setting.gradient, setting.options, lambda: free_stepsize(problem, gain=1.0))
    mu = problem.mu + problem.g.mu + (1 - S.p_empty) * float(np.min(eta * mu_h))
    slowest = float(np.max(eta * L_h / S.p))
    if "stepsize" in setting.options or not (mu > 0 and 0 < slowest < math.inf):
        return gamma
    balanced = 1 / math.sqrt(slowest * mu)
    return min(gamma, balanced) if problem.L else balanced


def _coin(setting: Setting, S: Subsets, eta: Floats, gamma: float) -> tuple[float, Floats]:
    """p_hat, and the eta_i of Theorem 3.1 that go with it."""
    L_h, mu_h = _curvatures(setting.problem)
    # 2 mu L / (L + mu), in a form that also holds for L = 0 and for infinite L.
    harmonic = 2 * mu_h / (1 + mu_h / np.where(L_h > 0, L_h, 1))
    if "p_hat" not in setting.options:
        return 1 / (1 + gamma * float(np.min(eta * harmonic))), eta
    p_hat = nonnegative("p_hat", setting.options["p_hat"])
    if p_hat > 1:
        raise InputError(f"p_hat must be a probability, not {p_hat!r}")
    # The theorem holds for any smaller mu_hat. This one is valid whatever p_bar is, and is cut to allow this p_hat.
    mu_hat = (1 - S.p_empty) * float(np.min(eta * harmonic))
    p_bar = S.p_empty * min(1.0, p_hat * (1 + gamma * mu_hat))
    return p_hat, (1 - S.p_empty + p_bar) * eta


def _schedule(setting: Setting, S: Subsets, eta: Floats) -> tuple[float, float]:
    """mu and a in gamma_t = 2 / (mu (a + t)): Theorem 4.1, or Theorem 4.2 if a subset can be empty."""
    problem, options = setting.problem, setting.options
    if options["stepsize"] != "decreasing":
        raise InputError(f"stepsize must be a number above 0 or 'decreasing', not {options['stepsize']!r}")
    if "p_hat" in options:
        raise InputError("stepsize='decreasing' sets p_hat = 1; leave p_hat out")
    mu = max(problem.mu, problem.g.mu / 2, 0.0 if S.p_empty else float(np.min(eta * _curvatures(problem)[1])))
    if mu == 0 or math.isinf(problem.L):
        terms = "f or g" if S.p_empty else "f, g or every h_i"
        raise InputError(f"stepsize='decreasing' needs the L of any f, and a mu above 0 on {terms}")
    return mu, max(_LEAST_A, (problem.L + problem.mu) / mu)
