"""Runs `serve` with its sites over links of 1 Mbit/s, and compares time and bytes with what `compare` predicts.

python benchmarks/slow_link.py [CASE...]

The machines are the tests' namespaces, so it needs root, the `dev` extra, sshd and iproute2.
"""

import contextlib
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from proxfed.config.comparison import LinkSection
from proxfed.report.comparison.prediction import predicted_bytes, predicted_seconds

SCAFFNEW, FEDSMPM = {"name": "scaffnew", "p": 0.5}, {"name": "fedsmpm", "k": 100}


class Case(NamedTuple):
    algorithm: dict[str, Any]
    dimension: int
    bits: int
    rounds: int
    shared: bool = False
    one_bucket: bool = False
    sites: int = 3
    round_timeout: float | None = None


CASES = {
    "own-large": Case(SCAFFNEW, 2000, 64, 40),
    "own-small-wire": Case(SCAFFNEW, 300, 64, 200, one_bucket=True),
    "own-4-bit-large": Case(SCAFFNEW, 10_000, 4, 100, one_bucket=True),
    "own-4-bit-wire": Case(SCAFFNEW, 300, 4, 1500, one_bucket=True),
    "shared-large": Case(SCAFFNEW, 2000, 64, 20, shared=True),
    "shared-small": Case(SCAFFNEW, 300, 64, 150, shared=True),
    "shared-4-bit": Case(SCAFFNEW, 300, 4, 1000, shared=True),
    "shared-fedsmpm": Case(FEDSMPM, 1000, 64, 50, shared=True),
    # Each vector takes over a minute, which is longer than any time limit.
    "shared-4-megabytes": Case(SCAFFNEW, 500_000, 64, 1, shared=True, sites=2, round_timeout=20),
}


def measure(network: Any, folder: Path, case: Case) -> str:
    from tests.compare.shaped_network import limited, random_files, serve_sites
    from tests.support import events_of

    keys = {"algorithm": case.algorithm, "wire": {"bits": case.bits}}
    keys["stop"] = {"rounds": case.rounds, "grad_norm": None}
    keys["runtime"], sites = {"round_timeout": case.round_timeout}, network.hosts[: case.sites]
    with contextlib.ExitStack() as limits:
        for machine in [network.desk] if case.shared else sites:
            limits.enter_context(limited(network, machine, case.one_bucket))
        found = serve_sites(network.desk, random_files(sites, folder.parent, case.dimension), folder, keys, 1200)
    seconds = predicted_seconds(found.run, LinkSection(uplink="1 Mbit/s", downlink="1 Mbit/s", shared=case.shared))
    size = predicted_bytes(found.run)
    return (
        f"{found.seconds:.2f} s, predicted {seconds:.2f} s ({seconds / found.seconds - 1:+.0%}); "
        f"{found.bytes:,} B counted, predicted {size:,.0f} B ({size / found.bytes - 1:+.1%}); "
        f"{found.connections} connections, {len(events_of(folder / 'out', 'dropout'))} dropouts"
    )


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"there is no case {unknown.pop()}; choose from {', '.join(CASES)}")
    if os.geteuid() != 0 or not find_spec("pytest"):
        print("slow_link: skipped, for it needs root and the `dev` extra")
        return
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.hosts import network_of_hosts

    with tempfile.TemporaryDirectory() as folder, network_of_hosts(Path(folder)) as network:
        for name in sys.argv[1:] or CASES:
            print(f"{name:19}{measure(network, Path(folder, name), CASES[name])}", flush=True)


if __name__ == "__main__":
    main()
