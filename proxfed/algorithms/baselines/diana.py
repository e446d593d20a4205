"""DIANA: Mishchenko, Gorbunov, Takac and Richtarik (arXiv:1901.09269). C_i is rand-k, of variance omega.

client i:  m_i = C_i(grad f_i(x) - h_i);   h_i += m_i / (1 + omega)
server:    x = prox_{gamma g}(x - gamma (h + mean m_i))
"""

import numpy as np

from proxfed.algorithms.base import Clients, Coding, Received, Sent, Update
from proxfed.algorithms.baselines.control_variates import Variate, above_default, rand_k_variance
from proxfed.algorithms.baselines.gradient_differences import DifferenceState, GradientDifferences, Parameters
from proxfed.algorithms.options import SparsifyingOptions
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import RandK


def tune(problem: Problem, options: SparsifyingOptions) -> Parameters:
    """Corollary A.11 of Gorbunov, Hanzely and Richtarik (arXiv:1905.11261)."""
    k, omega = rand_k_variance(problem, options.k)
    return Parameters(options.stepsize or 1 / ((1 + 6 * omega / problem.n) * problem.L), k)


class Diana(GradientDifferences[DifferenceState, Variate]):
    parameters: Parameters
    coding = Coding(up="change")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self._rand_k = RandK(parameters.k, problem.d)

    def initial_server(self) -> DifferenceState:
        return self.initial_differences()

    def initial_client(self) -> Variate:
        return Variate(np.zeros(self.problem.d))

    def client_update(self, clients: Clients, state: Variate, received: Received, round: Round) -> Update[Variate]:
        differences = clients.gradients(received.vector) - state.h
        return Update(self._rand_k.compress(round.draws, clients.ids, differences), 1, state)

    def reply_lengths(self, round: Round) -> int:
        return self.parameters.k

    def decompress(self, sent: Sent) -> tuple[Ints, Floats, Floats]:
        kept = self._rand_k.independent(sent.round.draws, sent.clients)
        return kept, self.problem.d / self.parameters.k * sent.matrix, sent.matrix

    def warning(self) -> str | None:
        default = tune(self.problem, SparsifyingOptions(k=self.parameters.k))
        return above_default(self.parameters.stepsize, default.stepsize)


METHOD = MethodSpec(
    name="diana",
    summary="gradient descent on differences that independent rand-k compresses",
    options=SparsifyingOptions,
    tune=tune,
    algorithm=Diana.create,
    takes_penalty=True,
    takes_few_bits=True,
)
