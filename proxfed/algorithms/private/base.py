"""What the private methods share: a plan that divides the budget among the rounds, and a model that is a mean."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from proxfed.aggregation.private.release import from_grid, total_deviation
from proxfed.aggregation.reductions import Contribution, Count, Reductions, Total
from proxfed.algorithms.base import Algorithm, ClientT, Sent, ServerT
from proxfed.algorithms.problem import PrivateTask, Round
from proxfed.arrays import Floats


@dataclass
class Iterates:
    x: Floats
    # The sum of those that are averaged, and their number.
    tail: Floats
    averaged: int


class PrivateAlgorithm(Algorithm[ServerT, ClientT], Generic[ServerT, ClientT]):
    """Its server's state is `Iterates`, and its parameters have `steps`, of which the last half are averaged."""

    @abstractmethod
    def shares(self) -> Sequence[float]:
        """Each round's share of the budget. They add up to 1."""

    @abstractmethod
    def reply_lengths(self, round: Round) -> int: ...

    def reductions_in(self, round: Round) -> Reductions:
        return {"release": Count(self.reply_lengths(round))}

    def contribution(self, sent: Sent) -> Contribution:
        return {"release": sent.matrix.astype(np.int64)}

    def model(self, server: ServerT) -> Floats:
        # The prox with step 0 undoes any rounding that has taken the mean out of the bounds.
        return self.problem.g.prox(server.tail / server.averaged if server.averaged else server.x, 0.0)

    def warning(self) -> str | None:
        return None

    @property
    def task(self) -> PrivateTask:
        """Only the server has it."""
        assert self.problem.private
        return self.problem.private

    def share(self, round: Round) -> float:
        """Beyond the plan there is none, and the client refuses."""
        shares = self.shares()
        return shares[round.draws.round - 1] if 0 < round.draws.round <= len(shares) else math.inf

    def released(self, total: Total) -> Floats:
        return from_grid(total["release"])

    def noise(self, round: Round) -> float:
        """The deviation of each value that is `released`."""
        cost = self.share(round) * self.task.cost
        return total_deviation(cost, self.reply_lengths(round), self.problem.n, self.task.colluders)

    def first_iterates(self) -> Iterates:
        x, labels = self.problem.x0.astype(np.float64), self.task.label_range
        if labels and self.task.intercept and not x.any():
            # Clipped steps would take long to cover the distance from zero to labels such as years.
            x[-1] = sum(labels) / 2
        return Iterates(x, np.zeros_like(x), 0)

    def move_to(self, server: Iterates, x: Floats, round: Round) -> None:
        server.x = x
        if len(self.shares()) - round.draws.round < max(self.parameters.steps // 2, 1):
            server.tail, server.averaged = server.tail + x, server.averaged + 1
