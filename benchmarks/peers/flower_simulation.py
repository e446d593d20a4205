"""Flower's simulation on Ray, with as many actors as we have workers.

`start_simulation` waits on the actors themselves, and so is faster than its successors, which poll a store of messages.
"""

import sys
from pathlib import Path

from flwr.app import Context
from flwr.client import Client
from flwr.server import Server, ServerConfig, SimpleClientManager
from flwr.simulation import start_simulation

from peers.flower_app import Averaging, cached_client
from peers.trial import WORKERS, Trial


def main(trial: Trial) -> None:
    def client_fn(context: Context) -> Client:
        return cached_client(trial, context)

    server = Server(client_manager=SimpleClientManager(), strategy=Averaging(trial))
    # Two threads keep an actor busy, and more only contend for the pool's lock.
    server.set_max_workers(2 * WORKERS)
    start_simulation(
        client_fn=client_fn,
        num_clients=trial.clients,
        client_resources={"num_cpus": 1, "num_gpus": 0},
        server=server,
        config=ServerConfig(num_rounds=trial.rounds),
        ray_init_args={
            "address": "local",
            "num_cpus": WORKERS,
            "include_dashboard": False,
            "log_to_driver": False,
            "logging_level": "ERROR",
            "_temp_dir": str(Path(trial.folder, "ray")),
        },
    )


if __name__ == "__main__":
    main(Trial.load(sys.argv[1]))
