"""Which backend a config asks for. Each is imported only when it is chosen."""

from collections.abc import Callable
from typing import TypeAlias

from proxfed.cluster.job import Job
from proxfed.config.schema import Runtime
from proxfed.server.events import Emit

# Runs the job and passes on its events, the last of which is `Finished`. The callable says whether to stop early.
Backend: TypeAlias = Callable[[Job, Emit, Callable[[], bool]], None]


def backend_for(runtime: Runtime) -> Backend:
    if runtime.backend == "inprocess":
        from proxfed.cluster.in_process import run_in_process

        return run_in_process
    if runtime.cluster:
        from proxfed.cluster.lab.run import run_on_lab

        return run_on_lab
    if runtime.address:
        from proxfed.cluster.lab.foreign import run_on_foreign_ray

        return run_on_foreign_ray
    from proxfed.cluster.private_ray import run_on_private_ray

    return run_on_private_ray
