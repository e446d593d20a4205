"""Runs one experiment, and writes its folder."""

from collections.abc import Callable
from pathlib import Path

from proxfed.errors import InputError
from proxfed.experiments.base import Context, Experiment, Trial
from proxfed.experiments.figure import write_figure
from proxfed.experiments.folder import drafting, write_tables
from proxfed.experiments.registry import experiment_named
from proxfed.threads import one_blas_thread


def title_of(experiment: Experiment, quick: bool) -> str:
    return f"{experiment.source}: {experiment.summary}" + " (reduced by --quick)" * quick


def reproduce(
    name: str, data: Path | None, quick: bool, out: Path, overwrite: bool, tell: Callable[[str], None]
) -> list[Trial]:
    experiment, trials = experiment_named(name), []
    if data is not None and not data.is_dir():
        raise InputError(f"--data: {data} is not a folder; name the folder that holds the data files")
    with drafting(out, overwrite, {"name": name, "quick": quick}) as draft, one_blas_thread():
        for trial in experiment.run(Context(quick, data, draft, tell)):
            tell(f"ran {trial.label}, seed {trial.seed}")
            trials.append(trial)
        write_tables(draft, trials)
        write_figure(draft / "figure.png", title_of(experiment, quick), experiment.plots, trials)
    return trials
