"""Distributed proximal gradient descent: x = prox_{gamma g}(x - gamma mean grad f_i(x))."""

from dataclasses import dataclass

from proxfed.algorithms.baselines.gradient_aggregation import AggregationState, PlainGradients
from proxfed.algorithms.options import StepsizeOptions
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats


@dataclass(frozen=True)
class Parameters:
    stepsize: float


def tune(problem: Problem, options: StepsizeOptions) -> Parameters:
    return Parameters(options.stepsize or 1 / problem.L)


class GradientDescent(PlainGradients[AggregationState]):
    parameters: Parameters

    def initial_server(self) -> AggregationState:
        return self.initial_aggregation()

    def step(self, server: AggregationState, gradient: Floats, round: Round) -> None:
        gamma = self.parameters.stepsize
        server.x = server.point = self.problem.g.prox(server.x - gamma * gradient, gamma)


METHOD = MethodSpec(
    name="gd",
    summary="gradient descent",
    options=StepsizeOptions,
    tune=tune,
    algorithm=GradientDescent.create,
    takes_penalty=True,
    takes_few_bits=True,
    takes_secure_sums=True,
    secure_bits=32,
)
