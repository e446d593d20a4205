"""The server and its workers in the calling process. They exchange the same frames as over gRPC."""

from collections import deque
from collections.abc import Callable, Sequence

from proxfed.client.worker import Worker
from proxfed.cluster.job import Job
from proxfed.server.engine import serve
from proxfed.server.events import Emit
from proxfed.threads import one_blas_thread


class DirectLinks:
    def __init__(self, workers: Sequence[Worker]) -> None:
        self.workers = workers
        self._inbox = deque(enumerate(worker.hello() for worker in workers))
        self.wire_bytes = 0

    @classmethod
    def to_workers_of(cls, job: Job) -> "DirectLinks":
        return cls([Worker(sources) for sources in job.workers])

    def send(self, worker: int, frame: bytes) -> None:
        self.wire_bytes += len(frame)
        self._inbox.append((worker, self.workers[worker].answer(frame)))

    def receive(self) -> tuple[int, bytes]:
        worker, frame = self._inbox.popleft()
        self.wire_bytes += len(frame)
        return worker, frame


def run_in_process(job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
    with one_blas_thread():
        serve(job.plan, DirectLinks.to_workers_of(job), emit, interrupted)
