"""What `compare` does with its config. It returns the exit status."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from proxfed.compare.display import ComparisonDisplay
from proxfed.compare.runs import ComparisonRunner
from proxfed.compare.sweep import Sweep
from proxfed.config.comparison import load_comparison
from proxfed.launch.backends import LastingBackend
from proxfed.launch.job_series import JobSeries
from proxfed.report.comparison import wording
from proxfed.report.comparison.folder import ComparisonFolder
from proxfed.report.comparison.results_table import results_table
from proxfed.report.terminal import console, printable
from proxfed.runner.interrupts import termination_as_interrupt

if TYPE_CHECKING:
    from proxfed.cli.serving import Serving


def compare(
    config_file: Path, overrides: Sequence[str], out: Path | None, overwrite: bool, serving: "Serving | None"
) -> int:
    comparison, jobs = load_comparison(config_file, overrides), JobSeries(serving.make_job if serving else None)
    path = out or Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{config_file.stem}-compare")
    was_interrupted = False
    with (
        termination_as_interrupt(),
        ComparisonFolder(path, numbered=out is None, overwrite=overwrite) as folder,
        ComparisonDisplay() as display,
        LastingBackend() as own,
    ):
        comparing = ComparisonRunner(folder, jobs, serving.run if serving else own, display)
        comparing.begin(comparison.section, Sweep(comparison, jobs, serving.run_and_tell if serving else own))
        try:
            comparing.play()
        except KeyboardInterrupt:
            was_interrupted = True
    results, terminal = folder.results(), console()
    terminal.print(results_table(results, terminal.width), soft_wrap=False)
    terminal.print(f"\n{printable(wording.verdict(results))}\n\nsaved in {printable(str(folder.path))}")
    statuses = {status for series in results.series for status in series.statuses}
    if was_interrupted:
        console(stderr=True).print("the same command, with this folder as --out, goes on from here")
        return 130
    if "failed" in statuses:
        console(stderr=True).print("error: runs failed; the same command, with this folder as --out, tries them again")
    elif statuses == {"diverged"}:
        console(stderr=True).print("error: every run diverged; lower algorithm.stepsize, or leave it to auto")
    return int("failed" in statuses or statuses == {"diverged"})
