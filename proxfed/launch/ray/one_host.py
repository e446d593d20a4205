"""In the driver: places a job on a private Ray, which has one node and no other work."""

from collections.abc import Callable
from dataclasses import replace

import ray

from proxfed.events import Emit, Finished
from proxfed.launch.job import Job, spread
from proxfed.launch.ray.gpus import gpu_share, no_gpu
from proxfed.launch.ray.supervisor import Placement, run_on_actors


def run_on_this_host(job: Job, emit: Emit, asked_to_stop: Callable[[], bool]) -> None:
    config, placement = job.plan.config, Placement()
    if config.reserves_gpus:
        gpus = int(ray.cluster_resources().get("GPU", 0))
        if not gpus:
            error = no_gpu("this machine")
            emit(Finished("failed", str(error), error=error))
            return
        if config.runtime.workers == "auto":
            job = replace(job, workers=spread(job.sources, min(gpus, len(job.sources))))
        placement = Placement(workers=[{"num_gpus": gpu_share(len(job.workers), gpus)} for _ in job.workers])
    run_on_actors(job, emit, asked_to_stop, placement)
