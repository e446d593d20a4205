"""Runs a job on its backend, and keeps the record whatever happens."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from proxfed.cluster.job import Job
from proxfed.errors import InputError, RunError
from proxfed.report.record import Record
from proxfed.runner.interrupts import orderly_stop
from proxfed.server.events import Emit, Event, Finished

Backend: TypeAlias = Callable[[Job, Emit, Callable[[], bool]], None]


class Observer(Protocol):
    def add(self, event: Event, record: Record) -> None: ...


def execute(job: Job, record: Record, observers: Sequence[Observer], backend: Backend | None = None) -> Finished:
    """How the run ended. If it ended before its set-up was complete, the cause is raised instead."""

    def emit(event: Event) -> None:
        record.add(event)
        for observer in observers:
            observer.add(event, record)

    # The end is reported once the backend is down and the signal handlers are gone, so nothing cuts saving short.
    endings: list[Finished] = []
    try:
        with orderly_stop(lambda: record.progress.round > 0) as interrupted:
            run = backend or _backend(job.plan.config.runtime.backend)
            run(job, lambda event: endings.append(event) if isinstance(event, Finished) else emit(event), interrupted)
    except KeyboardInterrupt:
        endings.append(Finished("interrupted", "stopped on request, without waiting for the model"))
    except RunError as error:
        endings.append(Finished("failed", str(error), error=error))
    finished = endings[0]
    if record.prepared is None or isinstance(finished.error, InputError):
        raise finished.error or KeyboardInterrupt
    emit(finished)
    return finished


def _backend(name: str) -> Backend:
    if name == "inprocess":
        from proxfed.cluster.in_process import run_in_process

        return run_in_process
    from proxfed.cluster.private_ray import run_on_private_ray

    return run_on_private_ray
