"""Accelerated gradient descent: the constant step scheme III of Nesterov, "Introductory Lectures on Convex
Optimization" (2004), section 2.2, with a prox.

    x+ = prox_{gamma g}(y - gamma mean grad f_i(y));   y = x+ + beta (x+ - x)

With mu = 0, beta is (t - 1) / (t + 2) at step t.
"""

import math

import numpy as np

from proxfed.algorithms.base import Method, Parameters, Problem
from proxfed.algorithms.baselines.gradient_aggregation import GatheringServer, GradientClients, gradient_coding
from proxfed.arrays import Floats


def tune(problem: Problem, given: Parameters) -> Parameters:
    gamma = given.get("stepsize", 1 / problem.L)
    if not problem.mu:
        return {"stepsize": gamma}
    root = min(1.0, math.sqrt(gamma * problem.L / problem.kappa))
    return {"stepsize": gamma, "momentum": (1 - root) / (1 + root)}


class Server(GatheringServer):
    state = (*GatheringServer.state, "steps")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.steps = np.zeros(())

    def step(self, gradient: Floats) -> None:
        self.steps += 1
        gamma, beta = self.parameters["stepsize"], self.parameters.get("momentum", (self.steps - 1) / (self.steps + 2))
        x = self.problem.g.prox(self.point - gamma * gradient, gamma)
        self.x, self.point = x, x + beta * (x - self.x)


def warning(problem: Problem, parameters: Parameters) -> str | None:
    stepsize, limit = parameters["stepsize"], 1 / problem.L
    if stepsize <= limit:
        return None
    return f"algorithm.stepsize is {stepsize:.4g}, and convergence is proven only up to 1/L = {limit:.4g}"


METHOD = Method(
    name="agd",
    summary="Nesterov's accelerated gradient descent",
    keys=("stepsize",),
    tune=tune,
    server=Server,
    client=GradientClients,
    takes_batches=False,
    takes_penalty=True,
    coding=gradient_coding,
    takes_few_bits=True,
    warning=warning,
)
