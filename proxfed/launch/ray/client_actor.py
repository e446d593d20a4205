"""The Ray client actor: a worker in a process of its own."""

from collections.abc import Mapping
from pathlib import Path

from proxfed.aggregation.secure.keys import Credentials
from proxfed.client.client import DataSource
from proxfed.client.worker import Worker
from proxfed.threads import one_blas_thread
from proxfed.transport.certificates import Identity
from proxfed.transport.grpc_client import GrpcClient
from proxfed.user_code import UserCode


class ClientActor:
    def __init__(
        self,
        sources: Mapping[int, DataSource],
        states: Mapping[int, Path] | None = None,
        code: UserCode | None = None,
        device: str = "cpu",
        run_folder: Path | None = None,
        credentials: Mapping[int, Credentials] | None = None,
    ) -> None:
        self._worker = Worker(sources, states, code, device, run_folder, credentials)

    def work(self, address: str, secret: str, identity: Identity | None = None) -> None:
        with one_blas_thread():
            GrpcClient(address, secret, identity).work(self._worker)
