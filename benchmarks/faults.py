"""Breaks served runs in seeded ways, and compares each with the unbroken run in one process.

python benchmarks/faults.py [--faults-per-run 6] [--methods A,B] [--seed 0]

There is a run for each method, and another with secure sums if it takes them. `serve` and every `join` are real
processes on loopback, with TLS. Half of the sites dial through an HTTP proxy, and the others through a relay each.
"""

import argparse
import csv
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import psutil

# The tests' launcher forks each command from a process that has loaded the libraries, which saves seconds on each.
ROOT = str(Path(__file__).resolve().parents[1])
sys.path.insert(0, ROOT)
os.environ["PYTHONPATH"] = ROOT

from proxfed.errors import InputError  # noqa: E402
from proxfed.report.run.record import Record  # noqa: E402
from proxfed.transport import keepalive  # noqa: E402
from tests.connect_proxy import ConnectProxy  # noqa: E402
from tests.federation import Federation  # noqa: E402
from tests.launcher import Command, Launcher  # noqa: E402
from tests.relay import Relay  # noqa: E402
from tests.support import METHODS, events_of, last_round, outcome, write_csv  # noqa: E402

ROUNDS = 240
KINDS = (
    "kill a site",
    "kill the server",
    "kill all",
    "freeze a site",
    "freeze the server",
    "cut a link",
    "restart the proxy",
)
# A silent connection is given up sooner than usual, so that some of the freezes outlast it.
DEAD_SECONDS, LONGEST_FREEZE_SECONDS = 3.0, 5.0
PATIENCE_SECONDS = 120
FIGURES = ("round", "objective", "grad_norm", "total_bytes")


def give_up_sooner() -> None:
    keepalive.DEAD_SECONDS = DEAD_SECONDS


class Deployment:
    def __init__(self, federation: Federation, undo: ExitStack) -> None:
        self.federation, self.proxy, self.sites = federation, undo.enter_context(ConnectProxy()), list(federation.files)
        self.relays = {site: undo.enter_context(closing(Relay(federation.address))) for site in self.sites[::2]}
        self.commands = {name: self._start(name) for name in ("server", *self.sites)}

    def _start(self, name: str) -> Command:
        if name == "server":
            return self.federation.serve(prepare=give_up_sooner)
        if name in self.relays:
            return self.federation.join(name, prepare=give_up_sooner, address=self.relays[name].address)
        return self.federation.join(name, "--proxy", self.proxy.url, prepare=give_up_sooner)

    def suffer(self, kind: str, chance: random.Random) -> None:
        action, _, whom = kind.partition(" ")
        names = {"a site": [chance.choice(self.sites)], "the server": ["server"]}.get(whom, list(self.commands))
        if action == "kill":
            for name in names:
                self.commands[name].kill()
            self.commands |= {name: self._start(name) for name in names}
        elif action == "freeze":
            self.commands[names[0]].signal(signal.SIGSTOP)
            time.sleep(chance.uniform(0.1, LONGEST_FREEZE_SECONDS))
            self.commands[names[0]].signal(signal.SIGCONT)
        elif action == "cut":
            chance.choice(list(self.relays.values())).cut()
        else:
            self.proxy.stop()
            time.sleep(chance.uniform(0.1, 1))
            self.proxy.start()

    def require_life(self) -> None:
        for name, command in self.commands.items():
            assert command.poll() is None, f"{name} ended early:\n{command.stderr}"

    def wait_for_training(self, round: int) -> None:
        """Until the run has passed this round, and is seen to move on."""
        deadline, seen = time.monotonic() + PATIENCE_SECONDS, last_round(self.federation.out)
        while (now := last_round(self.federation.out)) < round or now <= seen:
            self.require_life()
            assert time.monotonic() < deadline, f"stuck at round {now}:\n{self.commands['server'].stderr}"
            seen = now
            time.sleep(0.005)


def problem(folder: Path, method: str, is_secure: bool, chance: random.Random) -> tuple[Federation, Record]:
    """A federation and its unbroken run. Nearly collinear features keep most methods far from the optimum.

    Cohorts and few bits add state that a fault could spoil, so each is drawn for half of the runs that allow it.
    """
    # Under secure sums TAMUNA draws among groups, and needs two.
    in_groups, rng, files = is_secure and method == "tamuna", np.random.default_rng(chance.getrandbits(32)), {}
    for site in "abcdef" if in_groups else "abc":
        X = rng.normal(size=(40, 1)) + 0.01 * rng.normal(size=(40, 6))
        files[site] = write_csv(folder / f"{site}.csv", X, rng.integers(2, size=40))
    keys = {
        "seed": chance.randrange(1000),
        "data": {"classes": [0, 1]},
        "model": {"l2": 1e-4},
        "algorithm": {"name": method} | ({"anderson": 5} if method == "fedsmpm" and is_secure else {}),
        "privacy": {"secure": is_secure} | ({"group_size": 3} if in_groups else {}),
        "stop": {"rounds": ROUNDS, "grad_norm": None},
        "monitor": {"every": 4},
        "runtime": {"checkpoint_seconds": 0.1},
    }
    federation = Federation(Launcher(folder), keys, files=files)
    for extra in ({"participation": {"size": 2}}, {"wire": {"bits": 5}}):
        if chance.random() < 0.5 and not is_secure:
            federation.keys = keys | extra | {"stop": {"rounds": 1}}
            try:
                federation.in_one_process()
                keys |= extra
            except InputError:
                pass
    federation.configure(keys)
    return federation, federation.in_one_process()


def measured(rows: Iterable[dict[str, Any]]) -> list[list[float | None]]:
    return [[float(row[name]) if row[name] not in (None, "") else None for name in FIGURES] for row in rows]


def trial(
    folder: Path, method: str, is_secure: bool, kinds: list[str], chance: random.Random, seen: Counter[str]
) -> bool:
    """Whether the run has the unbroken one's model, counts and measurements."""
    federation, unbroken = problem(folder, method, is_secure, chance)
    out, rounds = federation.out, unbroken.progress.round
    with ExitStack() as undo:
        undo.callback(federation.launch.end_all)
        deployment = Deployment(federation, undo)
        for number, round in enumerate(sorted(chance.sample(range(rounds // 2), len(kinds)))):
            # One fault in three strikes while the run is still starting, or recovering from the last.
            if chance.random() < 1 / 3:
                deadline = time.monotonic() + chance.uniform(0, 1)
                while time.monotonic() < deadline and last_round(out) < round:
                    time.sleep(0.005)
            else:
                deployment.wait_for_training(round)
            deployment.require_life()
            assert not (out / "summary.json").exists(), "the run ended before its last fault"
            deployment.suffer(kinds[number], chance)
            seen[kinds[number]] += 1
        for name, command in deployment.commands.items():
            assert command.wait(PATIENCE_SECONDS) == 0, f"{name} failed:\n{command.stderr}"
    with (out / "metrics.csv").open() as file:
        is_same = outcome(out) == outcome(unbroken) and measured(csv.DictReader(file)) == measured(unbroken.metrics)
    extras = ", ".join(key for key in ("participation", "wire") if key in federation.keys)
    recoveries = {kind: len(events_of(out, kind)) for kind in ("resume", "reconnect")}
    print(f"{method:24}{'secure' if is_secure else extras:20}{'identical' if is_same else 'DIFFERENT'} {recoveries}")
    return is_same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults-per-run", type=int, default=6)
    parser.add_argument("--methods", default=",".join(METHODS))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    names = options.methods.split(",")
    runs = [(name, False) for name in names] + [(name, True) for name in names if METHODS[name].takes_secure_sums]
    identical, seen = 0, Counter()
    for method, is_secure in runs:
        chance = random.Random(f"{options.seed} {method} {is_secure}")
        with tempfile.TemporaryDirectory() as folder:
            os.environ["XDG_STATE_HOME"] = folder
            try:
                kinds = chance.choices(KINDS, k=options.faults_per_run)
                identical += trial(Path(folder), method, is_secure, kinds, chance, seen)
            except AssertionError as error:
                print(f"{method:24}{'secure' * is_secure:20}FAILED under {kinds}: {error}")
    processes = psutil.Process(), *psutil.Process().children()
    print(f"{dict(seen)}\n{sum(sum(each.cpu_times()[:4]) for each in processes):.0f} s of processor time")
    print(f"{seen.total()} faults in {len(runs)} runs, of which {identical} are identical to the unbroken run")
    sys.exit(identical < len(runs))


if __name__ == "__main__":
    main()
