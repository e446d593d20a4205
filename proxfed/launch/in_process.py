"""The server and its workers in the calling process. They exchange the same frames as over gRPC."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from proxfed.client.worker import Worker
from proxfed.errors import RunError
from proxfed.events import Emit
from proxfed.launch.job import Job
from proxfed.server.coordinator import serve
from proxfed.threads import one_blas_thread
from proxfed.transport.links import Arrival, Peer


class DirectLinks:
    def __init__(self, workers: Sequence[Worker]) -> None:
        self.workers = workers
        self.inbox = deque(enumerate(worker.hello() for worker in workers))
        self.wire_bytes = 0

    @classmethod
    def to_workers_of(cls, job: Job) -> "DirectLinks":
        code, device = job.plan.code, job.plan.config.runtime.device
        return cls([Worker(sources, None, code, device, job.folder) for sources in job.workers])

    def send(self, link: int, frame: bytes, most_answer_bytes: int) -> None:
        self.wire_bytes += len(frame)
        self.inbox.append((link, self.workers[link].answer(frame)))

    def receive(self, seconds: float) -> Arrival | None:
        if not self.inbox:
            return None
        link, frame = self.inbox.popleft()
        self.wire_bytes += len(frame)
        return Arrival(link, frame)

    def heard(self, link: int) -> float:
        """A worker has answered by the time that `send` returns, so none is ever silent."""
        return time.monotonic()

    def peer(self, link: int) -> Peer:
        return Peer()

    def end(self, link: int, reason: str, at_fault: bool) -> None:
        raise RunError(reason)


def run_in_process(job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
    with one_blas_thread():
        serve(job.plan, DirectLinks.to_workers_of(job), emit, interrupted)
