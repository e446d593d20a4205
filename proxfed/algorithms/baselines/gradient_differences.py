"""What DIANA, ADIANA and EF21 share: a client sends a compressed m_i of grad f_i(x) - h_i, and moves h_i towards it.

The server's estimate of the gradient is h + mean m_i, with h the mean of the h_i. As in gradient descent, it steps
only once every client has answered at the point, so dropouts cost rounds and leave the theorems as they are.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from proxfed.algorithms.base import Parameters, Problem, Round, Vectors
from proxfed.algorithms.baselines.control_variates import VariateClients
from proxfed.algorithms.baselines.gradient_aggregation import GatheringServer
from proxfed.arrays import Floats, Ints


class DifferenceServer(GatheringServer):
    state: ClassVar[tuple[str, ...]] = (*GatheringServer.state, "h", "learnt")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        # The mean of the h_i when the point was first sent, and its change since.
        self.h, self.learnt = np.zeros(problem.d), np.zeros(problem.d)

    @abstractmethod
    def decompress(self, round: Round, replies: Floats) -> tuple[Floats, Floats]:
        """A row per reply of the m_i, and of the changes of the h_i."""

    def move(self, gradient: Floats) -> None:
        gamma = self.parameters["stepsize"]
        self.x = self.point = self.problem.g.prox(self.x - gamma * gradient, gamma)

    def close(self, round: Round, replies: Vectors) -> None:
        if len(replies):
            m, changes = self.decompress(round, np.asarray(replies))
            self.learnt += changes.sum(axis=0) / self.problem.n
            super().close(round, m)

    def step(self, mean: Floats) -> None:
        self.move(self.h + mean)
        self.h, self.learnt = self.h + self.learnt, np.zeros(self.problem.d)


class DifferenceClients(VariateClients):
    def differences(self, rows: Ints, points: Floats) -> Floats:
        return np.array([self.f[row].gradient(points[row]) - self.h[row] for row in rows])
