"""EF21: Richtarik, Sokolov and Fatkhullin (NeurIPS 2021).

client i:  m_i = top-k(grad f_i(x) - h_i);   h_i += m_i
server:    h += mean m_i;   x -= gamma h
"""

import math

import numpy as np

from proxfed.algorithms.base import Clients, Received, Sent, Update
from proxfed.algorithms.baselines.control_variates import Variate, above_default, rand_k_variance
from proxfed.algorithms.baselines.gradient_differences import DifferenceState, GradientDifferences, Parameters
from proxfed.algorithms.options import SparsifyingOptions
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import values_at
from proxfed.compressors.top_k import top_k


def tune(problem: Problem, options: SparsifyingOptions) -> Parameters:
    """Theorem 1 of Condat, Yi and Richtarik, "EF-BV" (arXiv:2205.04180), with lambda = nu = 1."""
    k, _ = rand_k_variance(problem, options.k)
    r = 1 - k / problem.d
    s = math.sqrt((1 + r) / (2 * r)) - 1 if r else math.inf
    return Parameters(options.stepsize or 1 / (problem.L * (1 + 1 / s)), k)


class Ef21(GradientDifferences[DifferenceState, Variate]):
    parameters: Parameters
    sends_indices = True

    def initial_server(self) -> DifferenceState:
        return self.initial_differences()

    def initial_client(self) -> Variate:
        return Variate(np.zeros(self.problem.d))

    def client_update(self, clients: Clients, state: Variate, received: Received, round: Round) -> Update[Variate]:
        differences = clients.gradients(received.vector) - state.h
        kept = top_k(differences, self.parameters.k)
        return Update(np.hstack([values_at(differences, kept), kept]), 1, state)

    def reply_lengths(self, round: Round) -> int:
        return 2 * self.parameters.k

    def decompress(self, sent: Sent) -> tuple[Ints, Floats, Floats]:
        m, kept = np.hsplit(sent.matrix, 2)
        return kept.astype(np.int64), m, m

    def warning(self) -> str | None:
        default = tune(self.problem, SparsifyingOptions(k=self.parameters.k))
        return above_default(self.parameters.stepsize, default.stepsize)


METHOD = MethodSpec(
    name="ef21",
    summary="gradient descent on differences that top-k compresses",
    options=SparsifyingOptions,
    tune=tune,
    algorithm=Ef21.create,
)
