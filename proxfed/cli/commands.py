"""What the commands do with a checked config."""

import time
from pathlib import Path

from proxfed.algorithms.registry import METHODS
from proxfed.cluster.in_process import DirectLinks
from proxfed.cluster.job import make_job
from proxfed.config.schema import Config
from proxfed.report import tables
from proxfed.report.folder import RunFolder
from proxfed.report.progress import ProgressDisplay
from proxfed.report.record import Record
from proxfed.report.terminal import console, printable
from proxfed.runner.execute import execute
from proxfed.server.engine import prepare
from proxfed.server.events import Event, Warned
from proxfed.server.forecast import traffic_per_round
from proxfed.threads import one_blas_thread

_EXIT_STATUS = {"converged": 0, "limit": 0, "diverged": 1, "failed": 1, "interrupted": 130}


def train(config: Config, name: str, out: Path | None, overwrite: bool) -> int:
    """Returns the exit status."""
    record = Record()
    default = Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{name}")
    folder = RunFolder(out or default, config, overwrite, numbered=out is None)
    job = make_job(config)
    with ProgressDisplay("starting Ray" if config.runtime.backend == "ray" else "setting up") as display:
        finished = execute(job, record, [folder, display])
    results = console()
    results.print(tables.closing_table(record.summary()), soft_wrap=False)
    results.print(f"\nsaved in {printable(str(folder.path))}")
    if _EXIT_STATUS[finished.status] == 1:
        console(stderr=True).print(f"error: the run {finished.status}: {printable(finished.reason)}")
    return _EXIT_STATUS[finished.status]


def show_check(config: Config) -> None:
    def warn(event: Event) -> None:
        if isinstance(event, Warned):
            console(stderr=True).print(f"warning: {printable(event.message)}", style="yellow")

    job = make_job(config)
    with one_blas_thread():
        setup, _ = prepare(job.plan, DirectLinks.to_workers_of(job), warn)
    console().print(tables.check_table(setup.prepared(), traffic_per_round(setup, config.seed)), soft_wrap=False)


def show_catalogue() -> None:
    console().print(tables.catalogue(METHODS.values()), soft_wrap=False)
