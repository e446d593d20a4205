"""FedAvg under Flower's SecAgg+, with its own workflow and client mod, in one process. It prints the bytes of a round.

Each message is serialised and parsed as in a deployment, but nothing waits or polls, so its four round trips are free.
The model goes down as float32.
"""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from flwr.app import Context, Message, RecordDict
from flwr.client import Client, NumPyClient
from flwr.client.mod import secaggplus_mod
from flwr.clientapp import ClientApp
from flwr.common import ndarrays_to_parameters, parameters_to_ndarrays
from flwr.common.serde import message_from_proto, message_to_proto
from flwr.proto.message_pb2 import Message as ProtoMessage
from flwr.server import LegacyContext, ServerConfig
from flwr.server.strategy import FedAvg
from flwr.server.workflow import DefaultWorkflow, SecAggPlusWorkflow
from flwr.supercore.task_identity import TaskIdentity

from peers.trial import Recorder, Trial

_RUN, _SERVER, _FIRST_NODE = 1, 1, 100


class Stepper(NumPyClient):
    def __init__(self, trial: Trial, client: int) -> None:
        self._shard, self._stepsize = trial.shard(client), trial.stepsize

    def fit(self, parameters: list[Any], config: dict[str, Any]) -> tuple[list[Any], int, dict[str, Any]]:
        (x,) = parameters
        return [x - self._stepsize * self._shard.gradient(x)], 1, {}


class Averaging(FedAvg):
    def __init__(self, trial: Trial) -> None:
        start, count = ndarrays_to_parameters([np.zeros(trial.dimension, np.float32)]), trial.clients
        super().__init__(
            fraction_evaluate=0, min_fit_clients=count, min_available_clients=count, initial_parameters=start
        )
        self._recorder = Recorder(trial)

    def aggregate_fit(self, server_round: int, results: list[Any], failures: list[Any]) -> tuple[Any, dict[str, Any]]:
        """The workflow has put the mean in every result, so there is nothing left to average."""
        if failures:
            raise RuntimeError(f"clients failed in round {server_round}: {failures}")
        (x,) = parameters_to_ndarrays(results[0][1].parameters)
        self._recorder.end_round(x)
        return ndarrays_to_parameters([x.astype(np.float32)]), {}


class DirectGrid:
    """As much of a `Grid` as the workflow uses."""

    def __init__(self, trial: Trial) -> None:
        self.run, self.bytes = Context(_RUN, _SERVER, {}, RecordDict(), {}), 0
        nodes = range(_FIRST_NODE, _FIRST_NODE + trial.clients)
        clients: dict[int, Client] = {node: Stepper(trial, node - _FIRST_NODE).to_client() for node in nodes}
        self._contexts = {node: Context(_RUN, node, {}, RecordDict(), {}) for node in nodes}

        def client_fn(context: Context) -> Client:
            return clients[context.node_id]

        self._app = ClientApp(client_fn, mods=[secaggplus_mod])

    def get_node_ids(self) -> list[int]:
        return list(self._contexts)

    def send_and_receive(self, messages: Iterable[Message], timeout: float | None = None) -> list[Message]:
        arrived = map(self._carry, messages)
        return [self._carry(self._app(each, self._contexts[each.metadata.dst_node_id])) for each in arrived]

    def _carry(self, message: Message) -> Message:
        self.bytes += len(data := message_to_proto(message).SerializeToString())
        return message_from_proto(ProtoMessage.FromString(data))


def main(trial: Trial, shares: int) -> None:
    TaskIdentity.run_id, TaskIdentity.node_id, TaskIdentity.task_id = _RUN, _SERVER, 1
    grid = DirectGrid(trial)
    context = LegacyContext(grid.run, ServerConfig(num_rounds=trial.rounds), Averaging(trial))
    # With equal weights of 1, the whole range of its codes serves the values.
    DefaultWorkflow(SecAggPlusWorkflow(shares, shares // 2 + 1, max_weight=1))(grid, context)
    print(grid.bytes // trial.rounds)


if __name__ == "__main__":
    main(Trial.load(sys.argv[1]), int(sys.argv[2]))
