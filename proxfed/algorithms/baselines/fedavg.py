"""FedAvg: McMahan, Moore, Ramage, Hampson and Aguera y Arcas (AISTATS 2017); and FedProx: Li, Sahu, Zaheer, Sanjabi,
Talwalkar and Smith (MLSys 2020). FedAvg has lambda = 0.

    client i:  y_i = x;   K times y_i -= gamma (grad f_i(y_i) + lambda (y_i - x))
    server:    x = mean y_i

The f_i carry the clients' weights already. With K > 1 and unlike clients, the limit is not x*.
"""

from dataclasses import replace

import numpy as np

from proxfed.algorithms.base import (
    ClientHalf,
    Coding,
    Method,
    Opening,
    Parameters,
    Problem,
    Proposal,
    Round,
    ServerHalf,
    Vectors,
    gradient_stepsize_warning,
)
from proxfed.arrays import Ints


def tune(problem: Problem, given: Parameters) -> Parameters:
    return {"stepsize": 1 / problem.L, "local_steps": 10} | given


def tune_fedprox(problem: Problem, given: Parameters) -> Parameters:
    coupling = given.get("coupling", problem.L)
    return {"stepsize": 1 / (problem.L + coupling), "local_steps": 10, "coupling": coupling} | given


def fedprox_warning(problem: Problem, parameters: Parameters) -> str | None:
    warning = gradient_stepsize_warning(replace(problem, L=problem.L + parameters["coupling"]), parameters)
    return warning and warning.replace("2/L", "2/(L + coupling)")


class Server(ServerHalf):
    def open(self, round: Round) -> Opening:
        return Opening(round.cohort, self.x)

    def reply_lengths(self, round: Round) -> int:
        return self.problem.d

    def close(self, round: Round, replies: Vectors) -> None:
        if len(replies):
            self.x = np.mean(replies, axis=0)


class Clients(ClientHalf):
    def propose(self, round: Round, rows: Ints) -> Proposal:
        gamma, K = self.parameters["stepsize"], self.parameters["local_steps"]
        coupling = self.parameters.get("coupling", 0.0)
        return Proposal(self.descend_with_ridge(rows, coupling * self.x[rows], coupling, gamma, K), K)


METHOD = Method(
    name="fedavg",
    summary="local gradient steps, then the mean; stops short of the optimum",
    keys=("stepsize", "local_steps"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_networks=True,
    takes_cohort=True,
    takes_probabilities=True,
    exact=False,
    coding=lambda *_: Coding(),
    takes_few_bits=True,
)
FEDPROX = replace(
    METHOD,
    name="fedprox",
    summary="FedAvg with a pull towards the server's model; stops short of the optimum",
    keys=("stepsize", "local_steps", "coupling"),
    tune=tune_fedprox,
    warning=fedprox_warning,
)
