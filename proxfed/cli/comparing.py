"""What `compare` does with its config. It returns the exit status."""

import time
from collections.abc import Sequence
from pathlib import Path

from proxfed.cluster.backends import LastingBackend
from proxfed.cluster.job_series import JobSeries
from proxfed.config.comparison import load_comparison
from proxfed.report import wording
from proxfed.report.comparison_display import ComparisonDisplay
from proxfed.report.comparison_folder import ComparisonFolder
from proxfed.report.standings_table import standings_table
from proxfed.report.terminal import console, printable
from proxfed.runner.comparing import Comparing
from proxfed.runner.interrupts import termination_as_interrupt
from proxfed.runner.lineup import Lineup


def compare(config_file: Path, overrides: Sequence[str], out: Path | None, overwrite: bool) -> int:
    comparison, jobs = load_comparison(config_file, overrides), JobSeries()
    path = out or Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{config_file.stem}-compare")
    was_interrupted = False
    with (
        termination_as_interrupt(),
        ComparisonFolder(path, numbered=out is None, overwrite=overwrite) as folder,
        ComparisonDisplay() as display,
        LastingBackend() as backend,
    ):
        comparing = Comparing(folder, jobs, backend, display)
        comparing.begin(comparison.section, Lineup(comparison, jobs, backend))
        try:
            comparing.play()
        except KeyboardInterrupt:
            was_interrupted = True
    standings, results = folder.standings(), console()
    results.print(standings_table(standings, results.width), soft_wrap=False)
    results.print(f"\n{printable(wording.verdict(standings))}\n\nsaved in {printable(str(folder.path))}")
    statuses = {status for series in standings.series for status in series.statuses}
    if was_interrupted:
        console(stderr=True).print("the same command, with this folder as --out, goes on from here")
        return 130
    if "failed" in statuses:
        console(stderr=True).print("error: runs failed; the same command, with this folder as --out, tries them again")
    elif statuses == {"diverged"}:
        console(stderr=True).print("error: every run diverged; lower algorithm.stepsize, or leave it to auto")
    return int("failed" in statuses or statuses == {"diverged"})
