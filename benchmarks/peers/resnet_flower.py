"""The same FedAvg in Flower's simulation. It prints the seconds of a round."""

import time
from functools import cache
from pathlib import Path
from typing import Any

import torch
from flwr.client import NumPyClient
from flwr.common import ndarrays_to_parameters
from flwr.server import ServerConfig
from flwr.server.strategy import FedAvg
from flwr.simulation import start_simulation

from peers import resnet
from peers.trial import WORKERS

_module, _images = cache(resnet.resnet), cache(resnet.images)


def _arrays() -> list[Any]:
    return [each.numpy() for each in _module().state_dict().values()]


class Trainer(NumPyClient):
    def __init__(self, client: int) -> None:
        self._client = client

    def fit(self, parameters: list[Any], config: Any) -> tuple[list[Any], int, dict[str, Any]]:
        torch.set_num_threads(1)
        _module().load_state_dict(dict(zip(_module().state_dict(), map(torch.tensor, parameters), strict=True)))
        resnet.train(_module(), _images(self._client))
        return _arrays(), 1, {}


def main() -> None:
    ends: list[float] = []
    strategy = FedAvg(
        fraction_evaluate=0,
        min_available_clients=resnet.CLIENTS,
        initial_parameters=ndarrays_to_parameters(_arrays()),
        evaluate_fn=lambda *_: ends.append(time.perf_counter()),
    )
    start_simulation(
        client_fn=lambda context: Trainer(int(context.node_config["partition-id"])).to_client(),
        num_clients=resnet.CLIENTS,
        client_resources={"num_cpus": 1, "num_gpus": 0},
        strategy=strategy,
        config=ServerConfig(num_rounds=resnet.ROUNDS),
        ray_init_args={
            "address": "local",
            "num_cpus": WORKERS,
            "include_dashboard": False,
            "_temp_dir": str(Path.home() / "ray"),
        },
    )
    # The first round also starts the actors.
    print(ends[-1] - ends[-2])


if __name__ == "__main__":
    # Outside `__main__`, the caches last in the actors.
    from peers.resnet_flower import main as imported

    imported()
