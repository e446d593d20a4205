"""What DIANA, ADIANA and EF21 share: a client sends a compressed m_i of grad f_i(x) - h_i, and moves h_i towards it.

The server's estimate of the gradient is h + mean m_i, with h the mean of the h_i. As in gradient descent, it steps
only once every client has answered at the point, so dropouts cost rounds and leave the theorems as they are.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from proxfed.aggregation.reductions import Contribution, Reductions, Sparse, Sum, Total
from proxfed.algorithms.base import ClientT, Sent
from proxfed.algorithms.baselines.gradient_aggregation import AggregationState, GradientAggregation, of_first_replies
from proxfed.algorithms.problem import Round
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import scattered


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    k: int


@dataclass
class DifferenceState(AggregationState):
    # The mean of the h_i when the point was first sent, and its change since.
    h: Floats
    learnt: Floats


ServerT = TypeVar("ServerT", bound=DifferenceState)


class GradientDifferences(GradientAggregation[ServerT, ClientT]):
    @abstractmethod
    def decompress(self, sent: Sent) -> tuple[Ints, Floats, Floats]:
        """For each reply: its coordinates, and there the values of m_i and of the change of h_i."""

    def initial_differences(self) -> DifferenceState:
        h, learnt = np.zeros((2, self.problem.d))
        return DifferenceState(**vars(self.initial_aggregation()), h=h, learnt=learnt)

    def reductions(self) -> Reductions:
        return {"first replies": Sum(self.problem.d), "change of h_i": Sum(self.problem.d)}

    def contribution(self, sent: Sent) -> Contribution:
        kept, m, change = self.decompress(sent)
        first = Sparse(of_first_replies(sent, kept), of_first_replies(sent, m))
        return {"first replies": first, "change of h_i": Sparse(kept, change)}

    def server_update(self, server: ServerT, total: Total, round: Round) -> None:
        server.learnt += total["change of h_i"] / self.problem.n
        super().server_update(server, total, round)

    def step(self, server: ServerT, mean: Floats, round: Round) -> None:
        self.move(server, server.h + mean, round)
        server.h, server.learnt = server.h + server.learnt, np.zeros(self.problem.d)

    def move(self, server: ServerT, gradient: Floats, round: Round) -> None:
        gamma = self.parameters.stepsize
        server.x = server.point = self.problem.g.prox(server.x - gamma * gradient, gamma)

    def client_commit(self, state: Any, sent: Sent, aggregate: Floats) -> ClientT:
        kept, _, change = self.decompress(sent)
        new: ClientT = replace(state, h=state.h + scattered(kept, change, self.problem.d))
        return new
