"""Distributed proximal gradient descent: x = prox_{gamma g}(x - gamma mean grad f_i(x))."""

from proxfed.algorithms.base import Method, Parameters, Problem
from proxfed.algorithms.baselines.gradient_aggregation import GatheringServer, GradientClients, gradient_coding
from proxfed.arrays import Floats


def tune(problem: Problem, given: Parameters) -> Parameters:
    return {"stepsize": 1 / problem.L} | given


class Server(GatheringServer):
    def step(self, gradient: Floats) -> None:
        gamma = self.parameters["stepsize"]
        self.x = self.point = self.problem.g.prox(self.x - gamma * gradient, gamma)


METHOD = Method(
    name="gd",
    summary="gradient descent",
    keys=("stepsize",),
    tune=tune,
    server=Server,
    client=GradientClients,
    takes_penalty=True,
    coding=gradient_coding,
    takes_few_bits=True,
)
