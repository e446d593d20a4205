"""The server and its workers in the calling process."""

from collections.abc import Callable

from proxfed.client.worker import Worker
from proxfed.events import Emit
from proxfed.launch.job import Job
from proxfed.server.coordinator import serve
from proxfed.threads import one_blas_thread
from proxfed.transport.in_process import DirectLinks


def workers_of(job: Job) -> list[Worker]:
    code, device = job.plan.code, job.plan.config.runtime.device
    return [
        Worker(sources, None, code, device, job.folder, job.credentials_of(worker))
        for worker, sources in enumerate(job.workers)
    ]


def run_in_process(job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
    with one_blas_thread():
        serve(job.plan, DirectLinks(workers_of(job)), emit, interrupted)
