"""Our side of the work."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import proxfed
from peers.dataset import Dataset
from peers.shards import L2, Floats
from peers.trial import WORKERS
from proxfed.models.linear.losses import Binary
from proxfed.models.linear.objective import LinearObjective

Keys: TypeAlias = dict[str, Any]
RUNTIMES = {"ray": {"backend": "ray", "workers": WORKERS}, "inprocess": {"backend": "inprocess"}}


class Rounds(NamedTuple):
    seconds_each: float
    warm_up: proxfed.Result


class Launch(NamedTuple):
    seconds: float
    # None unless the command trained.
    x: Floats | None


def logistic(data: Dataset, clients: int, algorithm: Keys, backend: str) -> Keys:
    return {
        "data": {"path": str(data.path), "clients": clients, "partition": "sorted"},
        "model": {"l2": L2, "intercept": False},
        "algorithm": algorithm,
        "runtime": RUNTIMES[backend],
    }


def for_rounds(keys: Keys, rounds: int, every: int = 0) -> Keys:
    return keys | {"stop": {"rounds": rounds, "grad_norm": None}, "monitor": {"every": every}}


def time_rounds(keys: Keys, warm_up: int, rounds: int) -> Rounds:
    """A run has only its total time, so that of a run of the warm-up alone is taken off."""
    short, long = (proxfed.run(for_rounds(keys, count)) for count in (warm_up, warm_up + rounds))
    seconds = long.summary["seconds"]["train"] - short.summary["seconds"]["train"]
    if long.summary["rounds"] != warm_up + rounds or seconds <= 0:
        sys.exit(f"{rounds} rounds could not be timed: {seconds:.3f} s, and the run ended: {long.summary['reason']}")
    return Rounds(seconds / rounds, short)


def gradients(data: Dataset, clients: int) -> Callable[[Floats], list[Floats]]:
    weight = data.weight(clients)
    functions = [LinearObjective(X, (y + 1) / 2, Binary(), weight, L2, False) for X, y in data.split(clients)]
    return lambda x: [f.gradient(x) for f in functions]


def launch(keys: Keys | None, status: int = 0) -> Launch:
    """`proxfed run` of this config, or `proxfed --help` without one, from its launch to its exit.

    A run that trains is timed until its log shows round 1. Its final evaluation is over by then, but not its plot.
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.yaml").write_text(json.dumps(keys))
        command = [Path(sys.executable).with_name("proxfed")]
        command += ["run", "run.yaml", "--out", "out"] if keys else ["--help"]
        start = time.perf_counter()
        done = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        log = Path(folder, "out", "events.jsonl")
        while done.poll() is None and not (log.exists() and '"round": 1,' in log.read_text()):
            time.sleep(0.005)
        seconds, errors = time.perf_counter() - start, done.communicate()[1]
        if done.returncode != status:
            sys.exit(f"proxfed exited with {done.returncode}, not {status}:\n{errors}")
        if not keys or status:
            return Launch(seconds, None)
        with np.load(Path(folder, "out", "model.npz")) as model:
            return Launch(seconds, model["x"])
