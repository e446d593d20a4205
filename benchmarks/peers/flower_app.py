"""FedAvg with one local step in Flower, for both its simulation and its deployment.

It sends raw bytes through `Client`, which is faster than the `.npy` files of `NumPyClient`.
"""

from functools import cache

import numpy as np
from flwr.app import Context
from flwr.client import Client
from flwr.common import Code, FitIns, FitRes, Parameters, Status
from flwr.server import ClientManager
from flwr.server.client_proxy import ClientProxy
from flwr.server.strategy import FedAvg

from peers.shards import Floats
from peers.trial import Recorder, Trial


def _pack(x: Floats) -> Parameters:
    return Parameters([x.tobytes()], "float64")


def _unpack(parameters: Parameters) -> Floats:
    return np.frombuffer(parameters.tensors[0])


class Stepper(Client):
    def __init__(self, trial: Trial, client: int) -> None:
        self._shard, self._stepsize = trial.shard(client), trial.stepsize

    def fit(self, ins: FitIns) -> FitRes:
        x = _unpack(ins.parameters)
        return FitRes(Status(Code.OK, ""), _pack(x - self._stepsize * self._shard.gradient(x)), 1, {})


_stepper = cache(Stepper)


def cached_client(trial: Trial, context: Context) -> Client:
    """The simulation asks for the client anew in every round. Outside `__main__`, the cache lasts in its workers."""
    return _stepper(trial, int(context.node_config["partition-id"]))


class Averaging(FedAvg):
    def __init__(self, trial: Trial) -> None:
        super().__init__(fraction_evaluate=0, min_fit_clients=trial.clients, min_available_clients=trial.clients)
        self._trial, self._recorder = trial, Recorder(trial)

    def initialize_parameters(self, client_manager: ClientManager) -> Parameters:
        return _pack(np.zeros(self._trial.dimension))

    def aggregate_fit(
        self, server_round: int, results: list[tuple[ClientProxy, FitRes]], failures: list[object]
    ) -> tuple[Parameters, dict[str, float]]:
        if failures:
            raise RuntimeError(f"clients failed in round {server_round}: {failures}")
        x = np.mean([_unpack(result.parameters) for _, result in results], axis=0)
        self._recorder.end_round(x)
        return _pack(x), {}
