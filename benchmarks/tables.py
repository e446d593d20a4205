"""`init` and `run` without edits on public tables, and `auto` beside the other methods at 10 Mbit/s and 50 ms.

python benchmarks/tables.py [--predict-only] [TABLE ...]

The tables are those that scikit-learn, statsmodels and lifelines bring, so it needs the `dev` extra. Each is dealt out
to four sites. `compare` predicts every method's time on the link. As root, with sshd and iproute2, `auto` and the best
of the others then run over such a link, between the tests' namespaces.
"""

import contextlib
import csv
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import proxfed

ROOT = Path(__file__).parents[1]
SITES = ("ws1", "ws2", "ws3", "ws4")
LINK = {"uplink": "10 Mbit/s", "downlink": "10 Mbit/s", "latency": "50 ms"}
# The package of each table, and what `init` is told.
TABLES = {
    "breast_cancer": ("sklearn", "--label target"),
    "diabetes": ("sklearn", "--label target"),
    "digits": ("sklearn", "--label target"),
    "iris": ("sklearn", "--label target"),
    "wine": ("sklearn", "--label target"),
    "anes96": ("statsmodels", "--label vote"),
    "ccard": ("statsmodels", "--label AVGEXP"),
    "engel": ("statsmodels", "--label foodexp"),
    "fair": ("statsmodels", "--label affairs"),
    "grunfeld": ("statsmodels", "--label invest"),
    "modechoice": ("statsmodels", "--label choice"),
    "randhie": ("statsmodels", "--label mdvis --loss poisson"),
    "star98": ("statsmodels", "--label NABOVE --loss poisson"),
    "statecrime": ("statsmodels", "--label murder"),
    "strikes": ("statsmodels", "--label duration --loss least_squares"),
    "ACTG175": ("lifelines", "--label cens --time days"),
    "gbsg2": ("lifelines", "--label cens --time time"),
    "kidney_transplant": ("lifelines", "--label death --time time"),
    "lung": ("lifelines", "--label status --time time"),
    "rossi": ("lifelines", "--label arrest"),
}
RIVALS: dict[str, tuple[dict[str, Any], int]] = {
    "newton": ({"name": "newton"}, 64),
    "newton 32-bit": ({"name": "newton"}, 32),
    "lbfgs": ({"name": "lbfgs"}, 64),
    "lbfgs 32-bit": ({"name": "lbfgs"}, 32),
    "recipe": ({"name": "fedsmpm", "anderson": 20}, 5),
    "fedsmpm 4-bit": ({"name": "fedsmpm"}, 4),
    "scaffnew 4-bit": ({"name": "scaffnew"}, 4),
    "tamuna 4-bit": ({"name": "tamuna"}, 4),
}


def load(name: str, package: str) -> Any:
    import lifelines
    import pandas
    import sklearn.datasets
    import statsmodels.datasets

    if package == "sklearn":
        return getattr(sklearn.datasets, f"load_{name}")(as_frame=True).frame
    if package == "statsmodels":
        return getattr(statsmodels.datasets, name).load_pandas().data
    path = Path(lifelines.__file__).parent / "datasets" / f"{name}.csv"
    return pandas.read_csv(path).drop(columns="Unnamed: 0", errors="ignore")


def command(folder: Path, *arguments: str) -> None:
    done = subprocess.run([sys.executable, "-m", "proxfed", *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{folder.name}: {done.stderr}")


def rounds_beside_irls(keys: dict[str, Any], table: Any) -> str:
    """Both without a penalty, on the complete rows of the numeric columns."""
    import statsmodels.api as sm

    table = table.select_dtypes("number").drop(columns=keys["data"].get("drop", []), errors="ignore").dropna()
    y, loss = table.pop(keys["data"]["label"]).to_numpy(), keys["model"].get("loss", "auto")
    if loss != "poisson" and (loss == "cox" or len(set(y)) != 2):
        return ""
    X = table.to_numpy(float)
    with warnings.catch_warnings(action="ignore"):
        irls = sm.GLM(
            y, sm.add_constant(X), sm.families.Poisson() if loss == "poisson" else sm.families.Binomial()
        ).fit()
    own = {"algorithm": {"name": "newton"}, "model": {"l2": 0, "loss": loss}, "runtime": {"backend": "inprocess"}}
    rounds = proxfed.run(own, clients=[(X[site::4], y[site::4]) for site in range(4)]).summary["rounds"]
    return f"; unpenalised {rounds} rounds, IRLS {irls.fit_history['iteration']}"


def with_method(keys: dict[str, Any], label: str) -> dict[str, Any]:
    algorithm, bits = RIVALS[label]
    return keys | {"algorithm": algorithm, "wire": {"bits": bits}}


def predicted_seconds(keys: dict[str, Any], folder: Path, most_rounds: int) -> dict[str, float]:
    """Of `auto` and of each rival that reaches the target."""
    runs: dict[str, Any] = {"auto": {"algorithm.name": "auto"}}
    for label in RIVALS:
        with contextlib.suppress(proxfed.InputError):
            proxfed.run(with_method(keys, label) | {"stop": {"rounds": 0}})
            runs[label] = with_method({}, label)
    compared = keys | {"stop": {"rounds": most_rounds}, "compare": {"seeds": 1, "link": LINK, "runs": runs}}
    (folder / "compare.yaml").write_text(yaml.safe_dump(compared))
    command(folder, "compare", "compare.yaml", "--out", "compared")
    with (folder / "compared" / "results.csv").open() as results:
        rows = [row for row in csv.DictReader(results) if row["status"] == "converged"]
    return {row["label"]: float(row["predicted_seconds"]) for row in rows}


@contextlib.contextmanager
def link(scratch: Path) -> Iterator[Callable[[dict[str, Any], Path], float]]:
    """Gives the seconds of a config's run over it."""
    sys.path.insert(0, str(ROOT))
    from tests.compare.shaped_network import delayed, limited, serve_sites
    from tests.hosts import network_of_hosts

    with network_of_hosts(scratch) as network, contextlib.ExitStack() as shaping:
        sites = [*network.hosts, network.add("ws4")]
        shaping.enter_context(delayed(network, network.desk, 0.05))
        for site in sites:
            shaping.enter_context(limited(network, site, megabits=10))

        def seconds(keys: dict[str, Any], folder: Path) -> float:
            files = {site: Path(keys["data"]["sites"][site.name]) for site in sites}
            return serve_sites(network.desk, files, folder, keys).seconds

        yield seconds


def measure(name: str, folder: Path, over_link: Callable[[dict[str, Any], Path], float] | None) -> None:
    package, told = TABLES[name]
    table = load(name, package)
    shuffled = table.iloc[np.random.default_rng(0).permutation(len(table))]
    for number, site in enumerate(SITES):
        shuffled.iloc[number :: len(SITES)].to_csv(folder / f"{site}.csv", index=False)
    started = time.perf_counter()
    command(folder, "init", *(f"{site}.csv" for site in SITES), *told.split())
    command(folder, "run", "proxfed.yaml", "--out", "run")
    seconds, summary = time.perf_counter() - started, json.loads((folder / "run" / "summary.json").read_text())
    keys = yaml.safe_load((folder / "proxfed.yaml").read_text())
    keys["data"]["sites"] = {site: str(folder / f"{site}.csv") for site in SITES}
    # With several times the rounds of `auto`, and no shorter ones to speak of, a method cannot be the best.
    predicted = predicted_seconds(keys, folder, most_rounds=max(100, 2 * summary["rounds"]))
    best = min(predicted.keys() - {"auto"}, key=predicted.__getitem__)
    line = f"{name:18}{summary['loss']:14}d = {summary['dimension']:<4}{summary['status']} in {seconds:.1f} s, "
    line += f"{summary['algorithm']}, {summary['rounds']} rounds; over {best}: predicted "
    line += f"{predicted['auto'] / predicted[best]:.2f}"
    if over_link:
        ours, theirs = over_link(keys, folder / "auto"), over_link(with_method(keys, best), folder / "best")
        line += f", measured {ours:.2f} s / {theirs:.2f} s = {ours / theirs:.2f}"
    print(line + rounds_beside_irls(keys, table), flush=True)


def main(arguments: list[str]) -> None:
    if not find_spec("lifelines"):
        print("tables: skipped, for it needs the `dev` extra")
        return
    logging.disable(logging.WARNING)
    has_link = os.geteuid() == 0 and "--predict-only" not in arguments
    with tempfile.TemporaryDirectory() as scratch, link(Path(scratch)) if has_link else contextlib.nullcontext() as run:
        for name in [each for each in arguments if each in TABLES] or TABLES:
            (folder := Path(scratch, name)).mkdir()
            measure(name, folder, run)


if __name__ == "__main__":
    main(sys.argv[1:])
