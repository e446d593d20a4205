"""The tables that `proxfed reproduce` prints."""

import math
from collections.abc import Mapping, Sequence
from statistics import median

from rich import box
from rich.table import Column, Table

from proxfed.experiments.base import Experiment, Trial


def catalogue(experiments: Mapping[str, Experiment]) -> Table:
    table = Table(Column("name", no_wrap=True), "source", "shows", box=box.SIMPLE_HEAD, pad_edge=False)
    for name, experiment in experiments.items():
        table.add_row(name, experiment.source, experiment.summary)
    return table


def results_table(columns: Mapping[str, str], trials: Sequence[Trial]) -> Table:
    """A row for each label, with the median over its seeds."""
    headings = (Column(heading, justify="right", overflow="fold") for heading in ("seeds", *columns.values()))
    table = Table(Column("run", no_wrap=True), *headings, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for label in dict.fromkeys(trial.label for trial in trials if trial.is_listed):
        seeds = [trial.numbers for trial in trials if trial.label == label]
        table.add_row(label, str(len(seeds)), *(_median_text([each[name] for each in seeds]) for name in columns))
    return table


def _median_text(values: Sequence[float | None]) -> str:
    """A missed target counts as the worst outcome, so that it cannot flatter the median."""
    middle = median(math.inf if value is None else value for value in values)
    if not math.isfinite(middle):
        return "-"
    return f"{middle:,.0f}" if abs(middle) >= 100 else f"{middle:.3g}"
