"""What the methods share in which the clients only evaluate: the server names a point, and waits for all of them."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from proxfed.algorithms.base import (
    ClientHalf,
    Coding,
    Opening,
    Parameters,
    Problem,
    Proposal,
    Round,
    ServerHalf,
    Vectors,
)
from proxfed.arrays import Floats, Ints


class GatheringServer(ServerHalf):
    """A mean without some clients would be another function's, so after a dropout the same point is sent again."""

    state: ClassVar[tuple[str, ...]] = ("x", "point", "total", "missing")
    # How many values a reply has besides the gradient.
    extra: ClassVar[int] = 0

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.point = self.x.copy()
        self.total = np.zeros(problem.d + self.extra)
        self.missing = np.ones(problem.n, dtype=bool)

    @abstractmethod
    def step(self, mean: Floats) -> None:
        """Take the mean of all replies at `point`; set the model, and the next point."""

    def open(self, round: Round) -> Opening:
        return Opening(round.cohort, self.point)

    def reply_lengths(self, round: Round) -> int:
        return len(self.total)

    def close(self, round: Round, replies: Vectors) -> None:
        for client, reply in zip(round.present, replies, strict=True):
            if self.missing[client]:
                self.total += reply
        self.missing[round.present] = False
        if not self.missing.any():
            self.step(self.total / self.problem.n)
            self.total[:], self.missing[:] = 0, True


class GradientClients(ClientHalf):
    def propose(self, round: Round, rows: Ints) -> Proposal:
        return Proposal([self.f[row].gradient(self.x[row]) for row in rows], 1)


def gradient_coding(problem: Problem, parameters: Parameters) -> Coding:
    return Coding(repeated_length=problem.d)
