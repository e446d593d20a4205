"""Accelerated gradient descent: the constant step scheme III of Nesterov, "Introductory Lectures on Convex
Optimization" (2004), section 2.2, with a prox.

    x+ = prox_{gamma g}(y - gamma mean grad f_i(y));   y = x+ + beta (x+ - x)

With mu = 0, beta is (t - 1) / (t + 2) at step t.
"""

import math
from dataclasses import dataclass

from proxfed.algorithms.base import stepsize_warning
from proxfed.algorithms.baselines.gradient_aggregation import AggregationState, PlainGradients
from proxfed.algorithms.options import StepsizeOptions
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    momentum: float | None = None


@dataclass
class ServerState(AggregationState):
    steps: int = 0


def tune(problem: Problem, options: StepsizeOptions) -> Parameters:
    gamma = options.stepsize or 1 / problem.L
    root = min(1.0, math.sqrt(gamma * problem.L / problem.kappa))
    return Parameters(gamma, (1 - root) / (1 + root) if problem.mu else None)


class AcceleratedGradientDescent(PlainGradients[ServerState]):
    parameters: Parameters

    def initial_server(self) -> ServerState:
        return ServerState(**vars(self.initial_aggregation()))

    def step(self, server: ServerState, gradient: Floats, round: Round) -> None:
        server.steps += 1
        gamma, beta = self.parameters.stepsize, self.parameters.momentum
        beta = (server.steps - 1) / (server.steps + 2) if beta is None else beta
        x = self.problem.g.prox(server.point - gamma * gradient, gamma)
        server.x, server.point = x, x + beta * (x - server.x)

    def warning(self) -> str | None:
        return stepsize_warning(self.parameters.stepsize, 1 / self.problem.L, "proven only up to 1/L =")


METHOD = MethodSpec(
    name="agd",
    summary="Nesterov's accelerated gradient descent",
    options=StepsizeOptions,
    tune=tune,
    algorithm=AcceleratedGradientDescent.create,
    takes_batches=False,
    takes_penalty=True,
    takes_few_bits=True,
    takes_secure_sums=True,
    secure_bits=32,
)
