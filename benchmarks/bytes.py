"""The bytes that each method needs to a rel_error of 1e-6: the tables of docs/choosing.md, and the README's figure.

python benchmarks/bytes.py [FOLDER WITH w8a.bz2, a9a.bz2 AND mushrooms.bz2]
"""

import sys
from pathlib import Path
from statistics import geometric_mean, median_low
from typing import Any

import yaml
from matplotlib.figure import Figure

import proxfed

ROOT = Path(__file__).parents[1]
L2 = {"w8a": 6.6e-5, "a9a": 1.5e-4, "mushrooms": 2.6e-4}
RECIPE = yaml.safe_load((ROOT / "configs" / "fewest_bytes.yaml").read_text())
# Each label's algorithm, bits, number of seeds and colour.
RUNS: dict[str, tuple[dict[str, Any], int, int, str]] = {
    "recipe": (RECIPE["algorithm"], RECIPE["wire"]["bits"], 5, "#D55E00"),
    "L-BFGS, 64 bits": ({"name": "lbfgs"}, 64, 1, "black"),
    "L-BFGS, 32 bits": ({"name": "lbfgs"}, 32, 1, "black"),
    "Scaffnew, 64 bits": ({"name": "scaffnew"}, 64, 1, "#0072B2"),
    "Scaffnew, 4 bits": ({"name": "scaffnew"}, 4, 1, "#0072B2"),
    "FedSMPM, k = d, 64 bits": ({"name": "fedsmpm", "k": "all"}, 64, 1, "#009E73"),
    "FedSMPM, k = d, 4 bits": ({"name": "fedsmpm", "k": "all"}, 4, 1, "#009E73"),
}


def spent(row: dict[str, Any]) -> int:
    return int(row["uplink_bytes"] + row["downlink_bytes"])


def median_run(problem: dict[str, Any], label: str) -> list[dict[str, Any]]:
    """The metrics of the seed with the median bytes."""
    algorithm, bits, seeds, _ = RUNS[label]
    keys = problem | {"algorithm": algorithm, "wire": {"bits": bits}, "stop": {"rel_error": 1e-6}}
    keys |= {"monitor": {"every": 1}, "runtime": {"backend": "inprocess"}}
    results = [proxfed.run(keys | {"seed": seed}) for seed in range(seeds)]
    if any(result.summary["status"] != "converged" for result in results):
        sys.exit(f"{label} missed the target")
    totals = [spent(result.metrics[-1]) for result in results]
    metrics = results[totals.index(median_low(totals))].metrics
    low, middle, high = min(totals), spent(metrics[-1]), max(totals)
    print(f"  {label:24}{metrics[-1]['round']:5} rounds {middle:12,} bytes ({low:,} to {high:,})", flush=True)
    return metrics


def other_problems(folder: Path) -> dict[str, dict[str, Any]]:
    def builtin(name: str) -> dict[str, Any]:
        return {"data": {"builtin": name, "partition": "sorted"}}

    problems = {name: builtin(name) for name in ("breast_cancer", "wine", "diabetes", "digits")}
    if (folder / "a9a.t.bz2").exists():
        problems["a9a.t, Dirichlet"] = {"data": {"path": folder / "a9a.t.bz2", "clients": 50, "partition": "dirichlet"}}
    return problems


def draw(curves: dict[str, dict[str, list[dict[str, Any]]]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True)
    for panel, (name, runs) in zip(panels, curves.items(), strict=True):
        for label, metrics in runs.items():
            algorithm, bits, _, colour = RUNS[label]
            is_recipe = "anderson" in algorithm
            panel.loglog(
                [spent(row) for row in metrics[1:]],
                [row["rel_error"] for row in metrics[1:]],
                color=colour,
                linestyle="-" if bits == 64 or is_recipe else "--",
                linewidth=2.5 if is_recipe else 1.3,
                label="FedSMPM with Anderson, 4 bits" if is_recipe else label,
            )
        panel.set(title=name, xlabel="bytes, up and down", ylim=(1e-6, 2), xlim=(1e4, 1e8))
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("relative squared error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize="small")
    figure.savefig(path, dpi=130)


def main(folder: Path) -> None:
    for name, problem in other_problems(folder).items():
        print(name)
        recipe, lbfgs = (spent(median_run(problem, label)[-1]) for label in ("recipe", "L-BFGS, 64 bits"))
        print(f"  the recipe needs {lbfgs / recipe:.1f} times fewer")
    if not all((folder / f"{name}.bz2").exists() for name in L2):
        print(f"skipped: put {', '.join(L2)}, as .bz2 files from the LIBSVM collection, in {folder}")
        return
    curves = {}
    for name, l2 in L2.items():
        print(name)
        data = {"path": folder / f"{name}.bz2", "clients": 20, "partition": "sorted"}
        problem = {"data": data, "model": {"l2": l2, "intercept": False}}
        curves[name] = {label: median_run(problem, label) for label in RUNS}
    means = {label: geometric_mean(spent(runs[label][-1]) for runs in curves.values()) for label in RUNS}
    for label, mean in means.items():
        print(f"{label:26}{mean:14,.0f} bytes as a geometric mean, {mean / means['recipe']:.1f} times the recipe's")
    draw(curves, ROOT / "docs" / "bytes.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "data")
