"""Kills a worker, the server or everything at seeded random moments, and compares each result with an unbroken run's.

python benchmarks/crashes.py [--kills 50] [--kills-per-run 5]
"""

import argparse
import contextlib
import itertools
import json
import random
import shutil
import socket
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import yaml

import proxfed

METHODS = ("scaffnew", "randprox-fl", "fedsmpm", "tamuna")
SITES = ("a", "b", "c")
ROUNDS = 1500
TIMEOUT_SECONDS = 300


def start(folder: Path, *arguments: str) -> psutil.Popen:
    with (folder / "log").open("a") as log:
        return psutil.Popen([sys.executable, "-m", "proxfed", *arguments], cwd=folder, stdout=log, stderr=log)


def kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


class OnRay:
    def __init__(self, folder: Path) -> None:
        self.folder, self.commands = folder, {"run": start(folder, "run", "run.yaml", "--out", "out")}

    def crash(self, victim: str, chance: random.Random) -> None:
        if victim != "everything":
            listed = json.loads((self.folder / "out" / "status.json").read_text())["processes"]
            kill([psutil.Process(chance.choice([each["pid"] for each in listed if each["role"] == victim]))])
            return
        command = self.commands["run"]
        descendants = command.children(recursive=True)
        rays_files = descendants[0].cwd()
        kill([command, *descendants])
        command.wait()
        # Nobody is left to tidy up.
        shutil.rmtree(rays_files, ignore_errors=True)
        self.commands["run"] = start(self.folder, "resume", "out")


class Served:
    def __init__(self, folder: Path) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.folder, self.address = folder, f"127.0.0.1:{probe.getsockname()[1]}"
        start(folder, "keys", "keys", "--server", "127.0.0.1", "--sites", ",".join(SITES)).wait()
        self.commands = {name: self._start(name) for name in ("server", *SITES)}

    def crash(self, victim: str, chance: random.Random) -> None:
        names = {"worker": [chance.choice(SITES)], "server": ["server"], "everything": list(self.commands)}[victim]
        kill([self.commands[name] for name in names])
        for name in names:
            self.commands[name].wait()
            self.commands[name] = self._start(name)

    def _start(self, name: str) -> psutil.Popen:
        if name == "server":
            return start(self.folder, "serve", "run.yaml", "--listen", self.address, "--keys", "keys", "--out", "out")
        return start(self.folder, "join", self.address, "--site", name, "--data", f"{name}.csv", "--keys", "keys")


def write_problem(folder: Path, method: str, seed: int) -> dict[str, Any]:
    """Nearly collinear features: the run is still far from its optimum at the end, so no error could have faded."""
    rng = np.random.default_rng(seed)
    for site in SITES:
        X = rng.normal(size=(60, 1)) + 0.01 * rng.normal(size=(60, 8))
        np.savetxt(folder / f"{site}.csv", np.column_stack([X, rng.random(60) < 0.5]), delimiter=",")
    keys = {
        "seed": seed,
        "data": {"sites": {site: str(folder / f"{site}.csv") for site in SITES}},
        "model": {"l2": 1e-6},
        "algorithm": {"name": method} | ({"stepsize": 3} if method == "fedsmpm" else {"p": 0.2}),
        "participation": {} if method == "randprox-fl" else {"size": 2},
        "stop": {"rounds": ROUNDS, "grad_norm": None},
        "monitor": {"every": 10},
        "runtime": {"workers": 2, "checkpoint_seconds": 0.2},
    }
    (folder / "run.yaml").write_text(yaml.safe_dump(keys))
    return keys


def wait_until(out: Path, round: int, resumptions: int) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError, ValueError, IndexError):
            has_resumed = (out / "events.jsonl").read_text().count('"event": "resume"') >= resumptions
            # The line before the last is whole.
            if has_resumed and int((out / "metrics.csv").read_text().splitlines()[-2].split(",")[0]) >= round:
                return
        time.sleep(0.005)
    raise TimeoutError((out.parent / "log").read_text())


def essentials(x: np.ndarray, summary: dict[str, Any]) -> tuple[object, ...]:
    counts = {key: count for key, count in summary["communication"].items() if "link" in key}
    return x.tobytes(), summary["rounds"], summary["local_steps"], counts


def trial(number: int, victims: list[str], folder: Path) -> bool:
    chance, method = random.Random(number), METHODS[number // 2 % len(METHODS)]
    keys = write_problem(folder, method, number)
    unbroken = proxfed.run(keys | {"runtime": {"backend": "inprocess"}})
    deployment = (OnRay, Served)[number % 2](folder)
    try:
        for done, round in enumerate(sorted(chance.sample(range(ROUNDS * 3 // 4), len(victims)))):
            wait_until(folder / "out", round, done)
            time.sleep(chance.uniform(0, 0.02))
            deployment.crash(victims[done], chance)
        statuses = {command.wait(TIMEOUT_SECONDS) for command in deployment.commands.values()}
    finally:
        kill(list(deployment.commands.values()))
    summary = json.loads((folder / "out" / "summary.json").read_text())
    with np.load(folder / "out" / "model.npz") as model:
        same = statuses == {0} and essentials(model["x"], summary) == essentials(unbroken.x, unbroken.summary)
    print(
        f"{type(deployment).__name__:7}{method:12}killed {', '.join(victims)}: {'identical' if same else 'DIFFERENT'}, "
        f"grad_norm {summary['grad_norm']:.0e}, {summary['communication']['recovery_bytes']:,} recovery bytes",
        flush=True,
    )
    return same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--kills-per-run", type=int, default=5)
    options = parser.parse_args()
    victims = list(itertools.islice(itertools.cycle(("worker", "server", "everything")), options.kills))
    results = []
    for number, first in enumerate(range(0, options.kills, options.kills_per_run)):
        with tempfile.TemporaryDirectory() as folder:
            results.append(trial(number, victims[first : first + options.kills_per_run], Path(folder)))
    print(f"{options.kills} kills in {len(results)} runs, of which {sum(results)} are identical to the unbroken run")
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
