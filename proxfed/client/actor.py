"""The Ray client actor: a worker in a process of its own."""

from collections.abc import Mapping

from proxfed.client.client import Source
from proxfed.client.connection import work_for
from proxfed.client.worker import Worker
from proxfed.threads import one_blas_thread


class ClientActor:
    def __init__(self, sources: Mapping[int, Source]) -> None:
        self._worker = Worker(sources)

    def work(self, address: str, secret: str) -> None:
        with one_blas_thread():
            work_for(address, secret, self._worker)
