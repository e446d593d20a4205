"""Flower's gRPC deployment on loopback, with a process per client.

`start_server` keeps a stream open to each client. SuperLink and SuperNode, which succeed it, poll.
"""

import socket
import subprocess
import sys

from flwr.client import start_client
from flwr.server import ServerConfig, start_server

from peers.flower_app import Averaging, Stepper
from peers.trial import Trial


def serve(trial: Trial) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-m", "peers.flower_grpc", trial.folder, address]
    clients = [subprocess.Popen([*command, str(client)]) for client in range(trial.clients)]
    start_server(server_address=address, config=ServerConfig(num_rounds=trial.rounds), strategy=Averaging(trial))
    for client in clients:
        client.wait()


def join(trial: Trial, address: str, client: str) -> None:
    start_client(server_address=address, client=Stepper(trial, int(client)), insecure=True, max_wait_time=60)


if __name__ == "__main__":
    (join if sys.argv[2:] else serve)(Trial.load(sys.argv[1]), *sys.argv[2:])
