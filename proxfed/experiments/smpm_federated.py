"""Section 6.3 of "The Stochastic Multi-Proximal Method": FedSMPM against its rivals, with their theorems' parameters.

The paper shows only the best k, and counts only the uplink. Here every k is shown, and both directions.
"""

from collections.abc import Iterator
from typing import Any

from proxfed.experiments.base import Context, Experiment, Plot, Trial
from proxfed.experiments.federated import federated_trial

TARGET = 1e-6


def run(context: Context) -> Iterator[Trial]:
    size, Ls, ks = (20, (50,), (1, 10)) if context.quick else (100, (50, 500, 5000), (1, 10, 25, 50))
    algorithms: dict[str, dict[str, Any]] = {f"FedSMPM k={k}": {"name": "fedsmpm", "k": k} for k in ks}
    algorithms["TAMUNA s=2"] = {"name": "tamuna", "s": 2}
    for L in Ls:
        problem = {
            "data": {"synthetic": "quadratics", "clients": size, "dimension": size, "L": L, "mu": 1},
            "model": {"x0": 10},
            "stop": {"rel_error": TARGET, "rounds": 20_000},
        }
        for method, algorithm in algorithms.items():
            yield federated_trial(context, method, {"L": L}, problem | {"algorithm": algorithm})


EXPERIMENT = Experiment(
    source="SMPM 6.3",
    summary="FedSMPM against TAMUNA, on quadratics",
    run=run,
    plots=(Plot("uplink_floats_per_client", "rel_error"), Plot("downlink_floats_per_client", "rel_error")),
    columns={
        "rounds": "rounds",
        "uplink_floats_per_client": "floats up",
        "downlink_floats_per_client": "floats down",
        "rel_error": "rel_error",
    },
)
