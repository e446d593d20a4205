"""A trial that is a federated run, in this process."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from proxfed.experiments.base import Context, Trial

_CURVE = ("round", "local_steps", "objective", "rel_error", "uplink_floats_per_client", "downlink_floats_per_client")


def federated_trial(context: Context, method: str, case: Mapping[str, float], config: Mapping[str, Any]) -> Trial:
    """Its numbers are those of the run's summary, and it leaves a run folder."""
    from proxfed.runner.api import run

    trial = Trial(method, config.get("seed", 0), {}, (), case)
    name = re.sub(r"[^a-z0-9.]+", "-", f"{trial.label} seed {trial.seed}".lower())
    result = run({**config, "runtime": {"backend": "inprocess"}}, out=context.folder / name)
    summary = result.summary
    numbers = {key: value for key, value in summary.items() if isinstance(value, int | float) and key != "format"}
    numbers |= summary["communication"] | {"converged": int(summary["status"] == "converged")}
    return replace(trial, numbers=numbers, curve=[{key: row[key] for key in _CURVE} for row in result.metrics])
