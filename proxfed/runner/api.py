"""`proxfed.run`."""

import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from proxfed.arrays import Floats
from proxfed.cluster.job import make_job
from proxfed.config.load import load_config
from proxfed.report.folder import RunFolder
from proxfed.report.record import Record
from proxfed.runner.execute import Observer, execute
from proxfed.server.events import Event, Noted, Warned


@dataclass(frozen=True, eq=False)
class Result:
    """`x` is the vector optimised, `summary` the contents of summary.json, and `metrics` the rows of metrics.csv."""

    x: Floats
    summary: dict[str, Any]
    metrics: list[dict[str, Any]] = field(repr=False)


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    clients: Sequence[tuple[Any, Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Train one model.

    `config` is the path of a YAML file, or a dict of the same keys. `clients`, a pair (X, y) of arrays, sparse matrices
    or data frames per client, takes the place of the config's source of data. `out` is the run folder; with None,
    nothing is written. A folder that holds a run is replaced only with `overwrite`.

    Raises InputError for a mistake in the arguments or the data, and RunError if the run fails. A run that diverges or
    stops at a limit returns, and says so in `summary["status"]`. Warnings go to the logger "proxfed".
    """
    record, checked = Record(), load_config(config, has_arrays=clients is not None)
    with ExitStack() as stack:
        observers: list[Observer] = [_WarningLog()]
        if out is not None:
            observers.append(stack.enter_context(RunFolder(Path(out), checked, "overwrite" if overwrite else "new")))
        finished = execute(make_job(checked, clients), record, observers)
    if finished.model is None or finished.status == "interrupted":
        raise finished.error or KeyboardInterrupt
    if finished.status == "diverged":
        logging.getLogger("proxfed").warning("the run diverged: %s", finished.reason)
    return Result(finished.model["x"], record.summary(), record.metrics)


class _WarningLog:
    def add(self, event: Event, record: Record) -> None:
        if isinstance(event, Warned | Noted) and event.message:
            logging.getLogger("proxfed").warning("%s", event.message)
