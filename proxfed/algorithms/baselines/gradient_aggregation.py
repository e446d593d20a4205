"""What the methods share in which the clients only evaluate: the server names a point, and waits for all of them."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from proxfed.aggregation.reductions import Contribution, Reductions, Sum, Total
from proxfed.algorithms.base import Algorithm, Broadcast, Clients, ClientT, Coding, Received, Sent, Stateless, Update
from proxfed.algorithms.problem import Problem, Round
from proxfed.arrays import Floats


@dataclass
class AggregationState:
    x: Floats
    point: Floats
    # The sum of the replies at `point` so far, and whose it lacks.
    total: Floats
    missing: NDArray[np.bool_]


ServerT = TypeVar("ServerT", bound=AggregationState)


class GradientAggregation(Algorithm[ServerT, ClientT]):
    """A mean without some clients would be another function's, so after a dropout the same point is sent again."""

    # How many values a reply has besides the gradient.
    extra = 0

    @abstractmethod
    def step(self, server: ServerT, mean: Floats, round: Round) -> None:
        """Take the mean of all replies at `point`; set the model, and the next point."""

    def initial_aggregation(self) -> AggregationState:
        x0, total = self.problem.x0, np.zeros(self.problem.d + self.extra)
        return AggregationState(x0, x0, total, np.ones(self.problem.n, dtype=bool))

    def broadcast(self, server: ServerT, round: Round) -> Broadcast:
        return Broadcast(round.cohort, server.point, repeats=np.flatnonzero(~server.missing))

    def reply_lengths(self, round: Round) -> int:
        return self.problem.d + self.extra

    def reductions(self) -> Reductions:
        return {"first replies": Sum(self.problem.d + self.extra)}

    def contribution(self, sent: Sent) -> Contribution:
        return {"first replies": of_first_replies(sent, sent.matrix)}

    def server_update(self, server: ServerT, total: Total, round: Round) -> None:
        server.total += total["first replies"]
        server.missing[round.present] = False
        if not server.missing.any():
            self.step(server, server.total / self.problem.n, round)
            server.total[:], server.missing[:] = 0, True


class PlainGradients(GradientAggregation[ServerT, Stateless]):
    sends_gradients = True

    def __init__(self, problem: Problem, parameters: Any) -> None:
        super().__init__(problem, parameters)
        self.coding = Coding(repeated_length=problem.d + self.extra)

    def initial_client(self) -> Stateless:
        return Stateless()

    def client_update(self, clients: Clients, state: Stateless, received: Received, round: Round) -> Update[Stateless]:
        return Update(clients.gradients(received.vector), 1, state)

    def mean_gradient(self, total: Total) -> Floats:
        return total.mean("first replies")[: self.problem.d]


def of_first_replies(sent: Sent, rows: NDArray[Any]) -> NDArray[Any]:
    """Without the rows of those clients that have answered at this point before."""
    return rows[~np.isin(sent.clients, sent.repeats)] if len(sent.repeats) else rows
