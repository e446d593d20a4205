"""Row-level privacy: gradient descent with momentum on sums of clipped gradients (Abadi et al., 2016).

Both methods first release the number of rows N and their mean squared norm R^2, which set the clipping and the step.

dp-gd then descends with the stepsize 1 / (c R^2 + l2), where c is the loss's largest curvature.

dp-newton also releases the sum of a a'. Times c / N it bounds the Hessian (Böhning and Lindsay, 1988). Each row is
whitened by that bound before its gradient is clipped, so there is little noise where the rows vary little.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from proxfed.aggregation.private.clipping import unpacked
from proxfed.aggregation.reductions import Total
from proxfed.algorithms.base import Broadcast, Clients, ClientT, Received, Stateless, Update
from proxfed.algorithms.options import StepsizeOptions
from proxfed.algorithms.private.base import Iterates, PrivateAlgorithm
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import EMPTY, Floats
from proxfed.errors import InputError
from proxfed.models.queries import Query, RowGradients, RowNorms, RowSquares

# Beyond this, the matrix of dp-newton takes more than 4 MB at each site, and its noise drowns what it could tell.
LONGEST_WHITENED_ROW = 1000
_NORMS_SHARE, _SQUARES_SHARE = 0.02, 0.15


@dataclass(frozen=True)
class NoOptions:
    pass


@dataclass(frozen=True)
class Parameters:
    steps: int
    momentum: float
    row_length: int
    label_range: Sequence[float] | None = None
    stepsize: float | None = None


@dataclass
class ServerState(Iterates):
    move: Floats
    # N and R^2.
    rows: float
    squared_radius: float
    clip: float
    # Flattened; empty under dp-gd.
    whitening: Floats


@dataclass
class ClientState:
    whitening: Floats


class _ClippedDescent(PrivateAlgorithm[ServerState, ClientT], Generic[ClientT]):
    parameters: Parameters

    def initial_server(self) -> ServerState:
        first = vars(self.first_iterates())
        return ServerState(**first, move=self.problem.zeros(), rows=1.0, squared_radius=1.0, clip=1.0, whitening=EMPTY)

    def gradients_query(self, message: Floats, whitening: Floats = EMPTY) -> RowGradients:
        labels = tuple(self.parameters.label_range or ())
        return RowGradients(message[1 : 1 + self.problem.d], float(message[0]), labels, whitening)

    def learn_norms(self, server: ServerState, total: Total, round: Round) -> None:
        count, squares = math.sqrt(2) * self.released(total)
        length, server.rows = self.parameters.row_length, max(float(count), math.sqrt(2) * self.noise(round))
        server.squared_radius = float(np.clip(length * squares / server.rows, 1, length))

    def mean_of_gradients(self, server: ServerState, total: Total) -> Floats:
        """A row for each output."""
        return self.released(total).reshape(self.task.outputs, -1) * (server.clip / server.rows)

    def ridge_gradient(self, x: Floats) -> Floats:
        """In the shape of `mean_of_gradients`."""
        weights = x[: self.problem.g.weights].reshape(self.task.outputs, -1)
        return np.pad(self.task.l2 * weights, ((0, 0), (0, int(self.task.intercept))))

    def descend(self, server: ServerState, direction: Floats, stepsize: float, round: Round) -> None:
        width = self.parameters.row_length - self.task.intercept
        step = stepsize * np.concatenate([direction[:, :width].ravel(), direction[:, width:].ravel()])
        x = self.problem.g.prox(server.x + self.parameters.momentum * server.move - step, stepsize)
        server.move = x - server.x
        self.move_to(server, x, round)


class PrivateDescent(_ClippedDescent[Stateless]):
    def shares(self) -> Sequence[float]:
        steps = self.parameters.steps
        return [_NORMS_SHARE] + [(1 - _NORMS_SHARE) / steps] * steps

    def initial_client(self) -> Stateless:
        return Stateless()

    def broadcast(self, server: ServerState, round: Round) -> Broadcast | None:
        return None if round.draws.round == 1 else Broadcast(round.cohort, np.append(server.clip, server.x))

    def client_update(self, clients: Clients, state: Stateless, received: Received, round: Round) -> Update[Stateless]:
        queries: list[Query] = [RowNorms()] * len(clients.ids)
        if round.draws.round > 1:
            queries = list(map(self.gradients_query, received.vector))
        return Update(clients.release(queries, self.share(round)), 1, state)

    def reply_lengths(self, round: Round) -> int:
        return 2 if round.draws.round == 1 else self.problem.d

    def server_update(self, server: ServerState, total: Total, round: Round) -> None:
        task = self.task
        if round.draws.round == 1:
            self.learn_norms(server, total, round)
            server.clip = task.label_unit * math.sqrt(server.squared_radius)
            return
        stepsize = self.parameters.stepsize or 1 / (task.curvature * server.squared_radius + task.l2)
        self.descend(server, self.mean_of_gradients(server, total) + self.ridge_gradient(server.x), stepsize, round)


class PrivateNewton(_ClippedDescent[ClientState]):
    def shares(self) -> Sequence[float]:
        steps = self.parameters.steps
        return [_NORMS_SHARE, _SQUARES_SHARE] + [(1 - _NORMS_SHARE - _SQUARES_SHARE) / steps] * steps

    def initial_client(self) -> ClientState:
        return ClientState(np.zeros(self.parameters.row_length**2))

    def broadcast(self, server: ServerState, round: Round) -> Broadcast | None:
        if (number := round.draws.round) <= 2:
            return None if number == 1 else Broadcast(round.cohort, np.sqrt([server.squared_radius]))
        # The clients keep the matrix.
        return Broadcast(
            round.cohort, np.concatenate([[server.clip], server.x, server.whitening if number == 3 else []])
        )

    def client_update(
        self, clients: Clients, state: ClientState, received: Received, round: Round
    ) -> Update[ClientState]:
        queries: list[Query] = [RowNorms()] * len(clients.ids)
        if (number := round.draws.round) == 2:
            queries = [RowSquares(float(message[0])) for message in received.vector]
        elif number > 2:
            state = ClientState(np.array(received.vector[:, 1 + self.problem.d :])) if number == 3 else state
            queries = list(map(self.gradients_query, received.vector, state.whitening))
        return Update(clients.release(queries, self.share(round)), 1, state)

    def reply_lengths(self, round: Round) -> int:
        length = self.parameters.row_length
        return {1: 2, 2: length * (length + 1) // 2}.get(round.draws.round, self.problem.d)

    def server_update(self, server: ServerState, total: Total, round: Round) -> None:
        if round.draws.round == 1:
            self.learn_norms(server, total, round)
        elif round.draws.round == 2:
            self._learn_whitening(server, total, round)
        else:
            W = server.whitening.reshape(self.parameters.row_length, -1)
            G = self.mean_of_gradients(server, total) + self.ridge_gradient(server.x) @ W
            self.descend(server, G @ W.T, 1.0, round)

    def _learn_whitening(self, server: ServerState, total: Total, round: Round) -> None:
        task, length = self.task, self.parameters.row_length
        eigenvalues, eigenvectors = np.linalg.eigh(server.squared_radius * unpacked(self.released(total), length))
        eigenvalues = np.maximum(eigenvalues, 0)
        # The noise matrix has a norm of about this. Three times it keeps the result a bound, and damps the noisy steps.
        noise_norm = server.squared_radius * self.noise(round) * math.sqrt(2 * length)
        h = task.curvature * (eigenvalues + 3 * noise_norm) / server.rows + task.l2
        server.whitening = (eigenvectors / np.sqrt(h)).ravel()
        # The mean squared length of a whitened row. If noise has left no eigenvalue, any small clip is as good.
        server.clip = task.label_unit * math.sqrt(max(float(np.sum(eigenvalues / h)), 1.0) / server.rows)


def tune_descent(problem: Problem, options: StepsizeOptions) -> Parameters:
    assert problem.private
    return Parameters(100, 0.9, problem.private.row_length, problem.private.label_range or None, options.stepsize)


def tune_newton(problem: Problem, options: NoOptions) -> Parameters:
    assert problem.private
    if (length := problem.private.row_length) > LONGEST_WHITENED_ROW:
        raise InputError(
            f"algorithm.name: dp-newton takes rows of up to {LONGEST_WHITENED_ROW:,} values, not {length:,}; use dp-gd"
        )
    return Parameters(30, 0.5, length, problem.private.label_range or None)


NEWTON = MethodSpec(
    name="dp-newton",
    summary="private for each row: clipped, noisy gradients of whitened rows",
    options=NoOptions,
    tune=tune_newton,
    algorithm=PrivateNewton.create,
    takes_batches=False,
    exact=False,
    takes_secure_sums=True,
)
DESCENT = MethodSpec(
    name="dp-gd",
    summary="private for each row: clipped, noisy gradients, for wide or penalised models",
    options=StepsizeOptions,
    tune=tune_descent,
    algorithm=PrivateDescent.create,
    takes_penalty=True,
    takes_batches=False,
    exact=False,
    takes_secure_sums=True,
)
