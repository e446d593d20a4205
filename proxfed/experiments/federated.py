"""A trial that is a federated run, in this process."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from proxfed.experiments.base import Context, Trial
from proxfed.experiments.datasets import read_once

# Evaluations in a run. More would cost as much as the rounds, and not show in a figure.
_POINTS = 50
_CURVE = ("round", "local_steps", "objective", "rel_error", "uplink_floats_per_client", "downlink_floats_per_client")


def federated_trial(
    context: Context | None, method: str, case: Mapping[str, float | str], keys: Mapping[str, Any]
) -> Trial:
    """Its numbers are those of the run's summary. It leaves a run folder in the context's, if there is one.

    Warnings go to that folder alone: tuned stepsizes break the theorems' conditions on purpose.
    """
    from proxfed.config.load import load_config
    from proxfed.launch.job import make_job
    from proxfed.report.run.folder import RunFolder
    from proxfed.report.run.record import Record
    from proxfed.runner.execute import execute

    every = max(1, keys["stop"]["rounds"] // _POINTS)
    config = load_config({"runtime": {"backend": "inprocess"}, "monitor": {"every": every}, **keys})
    trial, record = Trial(method, config.seed, {}, (), case), Record()
    name = re.sub(r"[^a-z0-9.]+", "-", f"{trial.label} seed {trial.seed}".lower())
    with ExitStack() as stack:
        folders = [stack.enter_context(RunFolder(context.folder / name, config, "new"))] if context else []
        finished = execute(make_job(config, read=read_once), record, folders)
    if finished.status in ("interrupted", "failed"):
        raise finished.error or KeyboardInterrupt
    summary = record.summary()
    numbers = {key: value for key, value in summary.items() if isinstance(value, int | float) and key != "format"}
    numbers |= summary["communication"] | {key: summary["parameters"].get(key) for key in ("stepsize", "p")}
    numbers |= {"rel_error": summary["rel_error"], "diverged": int(finished.status == "diverged")}
    return replace(trial, numbers=numbers, curve=[{key: row[key] for key in _CURVE} for row in record.metrics])
