"""EF21: Richtarik, Sokolov and Fatkhullin (NeurIPS 2021).

client i:  m_i = top-k(grad f_i(x) - h_i);   h_i += m_i
server:    h += mean m_i;   x -= gamma h
"""

import math

import numpy as np

from proxfed.algorithms.base import Method, Parameters, Problem, Proposal, Round, Vectors
from proxfed.algorithms.baselines.control_variates import rand_k_variance, warning_above_default
from proxfed.algorithms.baselines.gradient_differences import DifferenceClients, DifferenceServer
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import scattered
from proxfed.compressors.top_k import top_k


def tune(problem: Problem, given: Parameters) -> Parameters:
    """Theorem 1 of Condat, Yi and Richtarik, "EF-BV" (arXiv:2205.04180), with lambda = nu = 1."""
    k, _ = rand_k_variance(problem, given)
    r = 1 - k / problem.d
    s = math.sqrt((1 + r) / (2 * r)) - 1 if r else math.inf
    return {"stepsize": given.get("stepsize", 1 / (problem.L * (1 + 1 / s))), "k": k}


def _whole_vectors(replies: Vectors, d: int) -> Floats:
    values, indices = np.hsplit(np.asarray(replies), 2)
    return scattered(indices.astype(np.int64), values, d)


class Server(DifferenceServer):
    def reply_lengths(self, round: Round) -> int:
        return 2 * int(self.parameters["k"])

    def decompress(self, round: Round, replies: Floats) -> tuple[Floats, Floats]:
        m = _whole_vectors(replies, self.problem.d)
        return m, m


class Clients(DifferenceClients):
    def propose(self, round: Round, rows: Ints) -> Proposal:
        differences = self.differences(rows, self.x)
        kept = top_k(differences, self.parameters["k"])

        def commit(sent: Vectors, _: Floats) -> None:
            self.h[rows] += _whole_vectors(sent, self.problem.d)

        return Proposal(np.hstack([np.take_along_axis(differences, kept, axis=1), kept]), 1, commit)


METHOD = Method(
    name="ef21",
    summary="gradient descent on differences that top-k compresses",
    keys=("stepsize", "k"),
    tune=tune,
    server=Server,
    client=Clients,
    sends_indices=True,
    warning=warning_above_default(tune),
)
