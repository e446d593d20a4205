"""Default runs of four sites with TLS and a round trip of 50 ms: their bytes and time, and `compare`'s prediction.

python benchmarks/sites.py [FOLDER WITH mushrooms.bz2 AND THE UCI HEART FILES]

The machines are the tests' namespaces, so it needs root, the `dev` extra, sshd and iproute2.
"""

import bz2
import csv
import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).parents[1]
RECIPE = yaml.safe_load((ROOT / "configs" / "fewest_bytes.yaml").read_text())
RUNS = {
    "recipe": {"algorithm": RECIPE["algorithm"], "wire": RECIPE["wire"]},
    "L-BFGS": {"algorithm": {"name": "lbfgs"}, "wire": {"bits": 64}},
    "L-BFGS, 32 bits": {"algorithm": {"name": "lbfgs"}, "wire": {"bits": 32}},
}
LINK = {"uplink": "1 Gbit/s", "downlink": "1 Gbit/s", "latency": "50 ms"}
SITES = 4

Problem = tuple[list[Path], dict[str, Any]]


def mushrooms(data: Path, folder: Path) -> Problem:
    """Sorted by label, and cut into equal parts."""
    rows = sorted(bz2.decompress((data / "mushrooms.bz2").read_bytes()).splitlines(), key=lambda row: row.split()[0])
    files = [folder / f"part{site}.libsvm" for site in range(SITES)]
    for site, path in enumerate(files):
        path.write_bytes(b"\n".join(rows[site * len(rows) // SITES : (site + 1) * len(rows) // SITES]))
    return files, {"data": {}, "model": {"l2": 2.6e-4, "intercept": False}}


def heart(data: Path, folder: Path) -> Problem:
    from tests.support import HEART_KEYS, HEART_SITES

    return [data / f"processed.{site}.data" for site in HEART_SITES], {"data": HEART_KEYS}


def predictions(files: dict[str, str], keys: dict[str, Any], folder: Path) -> dict[str, dict[str, str]]:
    """The rows of results.csv, from a comparison in one process."""
    keys = keys | {"data": keys["data"] | {"sites": files}, "runtime": {"backend": "inprocess"}}
    (folder / "compare.yaml").write_text(yaml.safe_dump(keys | {"compare": {"seeds": 1, "link": LINK, "runs": RUNS}}))
    command = [sys.executable, "-m", "proxfed", "compare", "compare.yaml", "--out", "compared"]
    print(
        " ",
        subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
        .stdout.split("Winner")[1]
        .split("\n")[0],
    )
    with (folder / "compared" / "results.csv").open() as results:
        return {row["label"]: row for row in csv.DictReader(results)}


def main(data: Path) -> None:
    if os.geteuid() != 0 or not find_spec("pytest") or not (data / "mushrooms.bz2").exists():
        print(f"sites: skipped, for it needs root, the `dev` extra and the data in {data}")
        return
    sys.path.insert(0, str(ROOT))
    from tests.compare.shaped_network import delayed, serve_sites
    from tests.hosts import network_of_hosts

    with tempfile.TemporaryDirectory() as scratch, network_of_hosts(Path(scratch)) as network:
        sites = [*network.hosts, network.add("ws4")]
        for problem in (mushrooms, heart):
            print(problem.__name__)
            (folder := Path(scratch, problem.__name__)).mkdir()
            paths, keys = problem(data.absolute(), folder)
            files = dict(zip(sites, paths, strict=True))
            predicted = predictions({site.name: str(path) for site, path in files.items()}, keys, folder)
            with delayed(network, network.desk, 0.05):
                for label, method in RUNS.items():
                    found, row = serve_sites(network.desk, files, folder / label, keys | method), predicted[label]
                    size, seconds = float(row["predicted_bytes"]), float(row["predicted_seconds"])
                    print(
                        f"  {label:16}{row['rounds']:>4} rounds, total_bytes {int(row['total_bytes']):,}; "
                        f"{found.bytes:,} B counted, predicted {size:,.0f} ({size / found.bytes - 1:+.0%}); "
                        f"{found.seconds:.2f} s, predicted {seconds:.2f} ({seconds / found.seconds - 1:+.0%})",
                        flush=True,
                    )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "data")
