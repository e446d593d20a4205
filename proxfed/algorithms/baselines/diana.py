"""DIANA: Mishchenko, Gorbunov, Takac and Richtarik (arXiv:1901.09269). C_i is rand-k, of variance omega.

client i:  m_i = C_i(grad f_i(x) - h_i);   h_i += m_i / (1 + omega)
server:    x = prox_{gamma g}(x - gamma (h + mean m_i))
"""

import numpy as np

from proxfed.algorithms.base import Coding, Method, Parameters, Problem, Proposal, Round, Vectors
from proxfed.algorithms.baselines.control_variates import rand_k_variance, warning_above_default
from proxfed.algorithms.baselines.gradient_differences import DifferenceClients, DifferenceServer
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import in_place, kept_values


def tune(problem: Problem, given: Parameters) -> Parameters:
    """Corollary A.11 of Gorbunov, Hanzely and Richtarik (arXiv:1905.11261)."""
    k, omega = rand_k_variance(problem, given)
    return {"stepsize": given.get("stepsize", 1 / ((1 + 6 * omega / problem.n) * problem.L)), "k": k}


class Server(DifferenceServer):
    def reply_lengths(self, round: Round) -> int:
        return int(self.parameters["k"])

    def decompress(self, round: Round, replies: Floats) -> tuple[Floats, Floats]:
        changes = in_place(round.draws, round.present, self.problem.d, replies)
        return self.problem.d / self.parameters["k"] * changes, changes


class Clients(DifferenceClients):
    def propose(self, round: Round, rows: Ints) -> Proposal:
        ids = self.ids[rows]

        def commit(sent: Vectors, _: Floats) -> None:
            self.h[rows] += in_place(round.draws, ids, self.problem.d, np.asarray(sent))

        return Proposal(kept_values(round.draws, ids, self.parameters["k"], self.differences(rows, self.x)), 1, commit)


METHOD = Method(
    name="diana",
    summary="gradient descent on differences that independent rand-k compresses",
    keys=("stepsize", "k"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_penalty=True,
    coding=lambda *_: Coding(up="change"),
    takes_few_bits=True,
    warning=warning_above_default(tune),
)
