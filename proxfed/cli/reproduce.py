"""proxfed reproduce. Whatever is slow to import waits until the command needs it."""

import time
from pathlib import Path
from typing import Annotated

import typer

from proxfed.cli.options import Out, Overwrite

Name = Annotated[str | None, typer.Argument(metavar="NAME", help="The experiment.", show_default=False)]
Data = Annotated[Path | None, typer.Option(metavar="DIR", help="Holds the data files; by default they are fetched.")]
Quick = Annotated[bool, typer.Option("--quick", help="A reduced version, which takes under a minute.")]


def reproduce(
    name: Name = None, data: Data = None, quick: Quick = False, out: Out = None, overwrite: Overwrite = False
) -> None:
    """Repeat an experiment of the papers; no NAME lists them."""
    from proxfed.experiments import tables
    from proxfed.experiments.registry import EXPERIMENTS, experiment_named
    from proxfed.report.terminal import console, printable

    results, progress = console(), console(stderr=True)
    if name is None:
        results.print(tables.catalogue(EXPERIMENTS))
        return
    experiment = experiment_named(name)
    from proxfed.experiments import reproduce
    from proxfed.experiments.folder import unused_path

    out = out or unused_path(Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{name}"))
    trials = reproduce.reproduce(name, data, quick, out, overwrite, lambda line: progress.print(printable(line)))
    results.print(reproduce.title_of(experiment, quick), tables.results_table(experiment.columns, trials))
    results.print(printable(f"Medians over seeds. The figure and all numbers are in {out}"))
