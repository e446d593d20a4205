"""Scaffold, option II: Karimireddy, Kale, Mohri, Reddi, Stich and Suresh (ICML 2020), with a global stepsize of 1.

server:    sends x and h, the mean of all the h_i
client i:  y_i = x;   K times y_i -= gamma (grad f_i(y_i) - h_i + h)
           e_i = (x - y_i) / (K gamma) - h;   h_i += e_i;   sends y_i - x and e_i
server:    x += mean (y_i - x);   h += sum e_i / n
"""

import numpy as np

from proxfed.algorithms.base import Method, Opening, Parameters, Problem, Proposal, Round, Vectors
from proxfed.algorithms.baselines.control_variates import MeanVariateServer, VariateClients, warning_above_default
from proxfed.arrays import Floats, Ints


def tune(problem: Problem, given: Parameters) -> Parameters:
    K = given.get("local_steps", 10)
    return {"stepsize": 1 / (K * problem.L), "local_steps": K} | given


class Server(MeanVariateServer):
    def open(self, round: Round) -> Opening:
        return Opening(round.cohort, np.concatenate([self.x, self.h]))

    def reply_lengths(self, round: Round) -> int:
        return 2 * self.problem.d

    def close(self, round: Round, replies: Vectors) -> None:
        if len(replies):
            moves, changes = np.hsplit(np.asarray(replies), 2)
            self.x = self.x + moves.mean(axis=0)
            self.learn(changes)


class Clients(VariateClients):
    def receive(self, rows: Ints, vector: Vectors) -> None:
        self.x[rows], self._mean_h = np.reshape(vector, (2, self.problem.d))

    def propose(self, round: Round, rows: Ints) -> Proposal:
        gamma, K = self.parameters["stepsize"], self.parameters["local_steps"]
        moves = self.descend(rows, self.h[rows] - self._mean_h, gamma, K) - self.x[rows]

        def commit(sent: Vectors, _: Floats) -> None:
            self.h[rows] += np.asarray(sent)[:, self.problem.d :]

        return Proposal(np.hstack([moves, -moves / (K * gamma) - self._mean_h]), K, commit)


METHOD = Method(
    name="scaffold",
    summary="local gradient steps, corrected by each client's mean gradient of its last round",
    keys=("stepsize", "local_steps"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_cohort=True,
    warning=warning_above_default(tune),
)
