"""Client-level privacy: FedAvg on clipped changes (McMahan et al., 2018).

The clipping norm follows the median length of the changes, from a noisy count of those within it (Andrew et al., 2021).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proxfed.aggregation.reductions import Total
from proxfed.algorithms.base import Broadcast, Clients, Received, Stateless, Update
from proxfed.algorithms.options import LocalStepOptions
from proxfed.algorithms.private.base import Iterates, PrivateAlgorithm
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.errors import InputError
from proxfed.models.queries import IsWithinClip, LocalChange

_COUNT_SHARE = 0.1
_FIRST_CLIP = 0.1


@dataclass(frozen=True)
class Parameters:
    steps: int
    local_steps: int
    # By default each client takes 1/L of its own mean loss. That costs nothing, since its whole change is clipped.
    stepsize: float | None = None
    label_range: Sequence[float] | None = None


@dataclass
class ServerState(Iterates):
    clip: float


def tune(problem: Problem, options: LocalStepOptions) -> Parameters:
    assert problem.private
    if problem.buffers:
        raise InputError(
            "privacy.epsilon: noise would spoil the module's running statistics; replace BatchNorm by GroupNorm or "
            "LayerNorm"
        )
    labels = problem.private.label_range or None
    return Parameters(30, options.local_steps or 10, options.stepsize, labels)


class PrivateFedAvg(PrivateAlgorithm[ServerState, Stateless]):
    parameters: Parameters

    def shares(self) -> Sequence[float]:
        return [1 / self.parameters.steps] * self.parameters.steps

    def initial_server(self) -> ServerState:
        return ServerState(**vars(self.first_iterates()), clip=_FIRST_CLIP * self.task.label_unit)

    def initial_client(self) -> Stateless:
        return Stateless()

    def broadcast(self, server: ServerState, round: Round) -> Broadcast:
        return Broadcast(round.cohort, np.append(server.clip, server.x))

    def client_update(self, clients: Clients, state: Stateless, received: Received, round: Round) -> Update[Stateless]:
        own, share = self.parameters, self.share(round)
        work = own.stepsize, own.local_steps, tuple(own.label_range or ())
        queries = [LocalChange(message[1:], float(message[0]), *work) for message in received.vector]
        changes = clients.release(queries, (1 - _COUNT_SHARE) * share)
        votes = clients.release(list(map(IsWithinClip, queries)), _COUNT_SHARE * share)
        return Update(np.hstack([changes, votes]), own.local_steps, state)

    def reply_lengths(self, round: Round) -> int:
        return self.problem.d + 1

    def server_update(self, server: ServerState, total: Total, round: Round) -> None:
        mean = self.released(total) / self.problem.n
        self.move_to(server, server.x + server.clip * mean[:-1], round)
        # The true mean vote lies within [-1, 1]. Among few clients, its noise would else throw the clip far off.
        server.clip *= math.exp(-float(np.clip(mean[-1], -1, 1)) / 4)


METHOD = MethodSpec(
    name="dp-fedavg",
    summary="private for each client: FedAvg on clipped, noisy changes",
    options=LocalStepOptions,
    tune=tune,
    algorithm=PrivateFedAvg.create,
    takes_networks=True,
    exact=False,
    takes_secure_sums=True,
)
