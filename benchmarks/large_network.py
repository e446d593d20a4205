"""A round of FedAvg on ResNet-18, with 11 million parameters: our time and memory beside plain PyTorch's and Flower's.

python benchmarks/large_network.py [CASE...]
"""

import json
import sys
from pathlib import Path
from typing import Any

from peers.environments import python_of
from peers.launching import run_alone
from peers.trial import WORKERS

IN_PROCESS, SPARSE = {"runtime": {"backend": "inprocess"}}, {"wire": {"density": 0.02}}
MANY = {"data": {"clients": 3500}, "model": {"task": "peers.resnet_ours:Wide"}, "participation": {"size": 10}}
# Each is a module of `peers` with its argument. A ratio is to the last plain loop.
CASES: dict[str, tuple[str, Any]] = {
    "plain": ("resnet_plain", 1),
    "dense": ("resnet_ours", IN_PROCESS),
    "sparse": ("resnet_ours", IN_PROCESS | SPARSE),
    "plain-threads": ("resnet_plain", WORKERS),
    "ray": ("resnet_ours", {"runtime": {"workers": WORKERS}}),
    "flower": ("resnet_flower", None),
    "3500-clients": ("resnet_ours", IN_PROCESS | MANY | {"stop": {"rounds": 5}}),
    "3500-clients-sparse": ("resnet_ours", IN_PROCESS | MANY | SPARSE | {"stop": {"rounds": 5}}),
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(CASES):
        sys.exit(f"there is no case {unknown.pop()}; choose from {', '.join(CASES)}")
    plain = None
    for name in names or CASES:
        module, argument = CASES[name]
        printed, peak = run_alone(
            python_of("flower-torch") if name == "flower" else Path(sys.executable), module, json.dumps(argument)
        )
        seconds = float(printed)
        plain = (seconds, peak) if module == "resnet_plain" else None if "3500" in name else plain
        figures = [f"{seconds:.1f} s a round" + (f" ({seconds / plain[0]:.2f} times plain)" if plain else "")]
        # With several processes, the largest one says little.
        if name not in ("ray", "flower"):
            figures.append(f"{peak / 1e9:.2f} GB at the peak" + (f" ({peak / plain[1]:.2f} times)" if plain else ""))
        print(f"{name:21}{', '.join(figures)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
