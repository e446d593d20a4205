"""Runs a peer in its own environment, out of touch with other hosts, and leaves none of its processes behind."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

from peers.dataset import Dataset
from peers.environments import python_of
from peers.shards import Floats
from peers.trial import Trial
from proxfed.launch.ray.processes import kill_session
from proxfed.launch.ray.settings import private_folder

_TIMEOUT_SECONDS = 600
# On a busy machine, the threads of Flower's simulation now and then race in its pool of actors, and fail with this.
_FLOWERS_RACE = "Invalid type of object refs"
_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray otherwise reports that reporting is off.
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    # On Linux too, this keeps Ray on loopback, and from asking a public resolver for its own address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    "FLWR_LOG_LEVEL": "ERROR",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONPATH": str(Path(__file__).parents[1].absolute()),
}


class Outcome(NamedTuple):
    x: Floats
    # Seconds from the launch to the end of each round.
    ends: Floats


def _environment(home: Path) -> dict[str, str]:
    # The user's settings could name another cluster or a proxy, or make the peer compile its modules at every start.
    kept = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("RAY_", "FLWR_", "PYTHON")) and not key.lower().endswith("_proxy")
    }
    return kept | _SETTINGS | {"HOME": str(home)}


def run_alone(python: Path, module: str, *arguments: object) -> tuple[str, int]:
    """The last word that a module of `peers` prints, and the peak bytes of its largest process."""
    home = private_folder()
    command = [python, "-m", f"peers.{module}", *map(str, arguments)]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=home, env=_environment(home), **pipes) as process:
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            kill_session(process.pid)
            shutil.rmtree(home, ignore_errors=True)
        if status:
            sys.exit(f"{module} failed")
        return process.communicate()[0].split()[-1], 1024 * usage.ru_maxrss


def run_peer(
    environment: str, module: str, data: Dataset, clients: int, stepsize: float, rounds: int, retries: int = 2
) -> Outcome:
    python = python_of(environment)
    # As HOME, this folder holds the file that keeps Ray from asking the metadata addresses of clouds.
    home = private_folder()
    try:
        trial, log = Trial(str(home), clients, data.dimension, stepsize, rounds), home / "log"
        trial.save(data.shards(clients))
        with log.open("w") as output:
            launched = time.time()
            process = subprocess.Popen(
                [python, "-m", f"peers.{module}", home],
                cwd=home,
                env=_environment(home),
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            process.wait(_TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            print(f"{module} did not end in {_TIMEOUT_SECONDS} s", file=sys.stderr)
        finally:
            kill_session(process.pid)
        if process.wait():
            if not retries or _FLOWERS_RACE not in log.read_text():
                sys.exit(f"{module} failed:\n{log.read_text()}")
            print(f"{module} met a race in Flower, and starts again", file=sys.stderr)
            return run_peer(environment, module, data, clients, stepsize, rounds, retries - 1)
        x, ends = trial.outcome()
        return Outcome(x, ends - launched)
    finally:
        shutil.rmtree(home, ignore_errors=True)
