"""FedAvg: McMahan, Moore, Ramage, Hampson and Aguera y Arcas (AISTATS 2017).

    client i:  y_i = x;   K times y_i -= gamma grad f_i(y_i)
    server:    x = mean y_i

The f_i carry the clients' weights already. With K > 1 and unlike clients, the limit is not x*.
"""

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
)
from proxfed.arrays import Ints


def tune(problem: Problem, given: Parameters) -> Parameters:
    return {"stepsize": 1 / problem.L, "local_steps": 10} | given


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
        return Proposal(self.descend(rows, np.zeros((len(rows), self.problem.d)), gamma, K), K)


METHOD = Method(
    name="fedavg",
    summary="local gradient steps, then the mean; stops short of the optimum",
    keys=("stepsize", "local_steps"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_cohort=True,
    takes_probabilities=True,
    exact=False,
    coding=lambda *_: Coding(),
    takes_few_bits=True,
)
