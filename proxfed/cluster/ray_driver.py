"""The child process behind `PrivateRay`: it starts Ray and runs the jobs that its parent sends."""

import os
import shutil
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from proxfed.cluster.processes import adopt_orphans, collect_children, kill_session

_PRESTARTED_WORKERS = 4


def main() -> None:
    folder, pipe = Path.cwd(), Connection(int(sys.argv[1]))
    os.set_inheritable(pipe.fileno(), False)
    adopt_orphans()
    watcher = threading.Thread(target=_exit_with_parent, args=(folder,))
    watcher.start()
    try:
        _run_jobs(folder, pipe)
    except BaseException:
        # The parent reads the cause from the log.
        traceback.print_exc()
    pipe.close()
    watcher.join()


def _run_jobs(folder: Path, pipe: Connection) -> None:
    import ray

    ray.init(
        # A bare init could attach to somebody else's cluster.
        address="local",
        # The actors reserve no CPU, so any number of them runs. This only sets how many processes start at once.
        num_cpus=min(os.cpu_count() or 1, _PRESTARTED_WORKERS),
        # On a TPU machine Ray would otherwise ask the cloud's metadata server about it.
        resources={"TPU": 0},
        include_dashboard=False,
        log_to_driver=False,
        # Ray opens its folder to all users, so that folder must lie inside the private one.
        _temp_dir=str(folder / "ray"),
    )
    from proxfed.cluster.ray_actors import run_on_actors

    while True:
        # None asks to interrupt the job that is running, and may arrive just after its end.
        if (job := pipe.recv()) is not None:
            run_on_actors(job, pipe.send, lambda: pipe.poll() and pipe.recv() is None)


def _exit_with_parent(folder: Path) -> NoReturn:
    """Standard input yields a byte when the parent is done, and ends when the parent dies, even of SIGKILL."""
    os.read(sys.stdin.fileno(), 1)
    # Ray has nothing to save, and its own shutdown takes a second and misses processes.
    kill_session(os.getpid())
    collect_children()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)
