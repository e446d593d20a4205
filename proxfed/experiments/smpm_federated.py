"""Section 6.3 of "The Stochastic Multi-Proximal Method": FedSMPM against its rivals, with their theorems' parameters.

Each method may send the same number of floats up. The paper shows only the best k, and counts only the uplink. Here
the table has every k, and both directions.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from proxfed.experiments.base import Context, Experiment, Plot, Trial
from proxfed.experiments.federated import federated_trial

# Floats up per client, in models.
BUDGET = 5


def run(context: Context) -> Iterator[Trial]:
    size, Ls, ks = (20, (50,), (1, 10)) if context.quick else (100, (50, 500, 5000), (1, 10, 25, 50))
    for L in Ls:
        for method, name in (("FedSMPM", "fedsmpm"), ("5GCS-CC", "5gcs-cc")):
            trials = [_trial(context, size, L, f"{method} k={k}", k, {"name": name, "k": k}) for k in ks]
            best = min(trials, key=lambda trial: trial.numbers["rel_error"] or 0.0)
            yield from (replace(trial, is_drawn=trial is best) for trial in trials)
        # With n = d, each client sends s floats.
        yield _trial(context, size, L, "TAMUNA s=2", 2, {"name": "tamuna", "s": 2})
        yield _trial(context, size, L, "L-BFGS", size, {"name": "lbfgs"})


def _trial(context: Context, size: int, L: int, method: str, floats_a_round: int, algorithm: dict[str, Any]) -> Trial:
    keys = {
        "data": {"synthetic": "quadratics", "clients": size, "dimension": size, "L": L, "mu": 1},
        "model": {"x0": 10},
        "algorithm": algorithm,
        "stop": {"rel_error": 1e-20, "rounds": BUDGET * size // floats_a_round},
    }
    return federated_trial(context, method, {"L": L}, keys)


EXPERIMENT = Experiment(
    source="SMPM 6.3",
    summary="FedSMPM against 5GCS-CC and TAMUNA, on quadratics",
    run=run,
    plots=(Plot("uplink_floats_per_client", "rel_error"), Plot("downlink_floats_per_client", "rel_error")),
    columns={
        "rounds": "rounds",
        "uplink_floats_per_client": "floats up",
        "downlink_floats_per_client": "floats down",
        "rel_error": "rel_error",
    },
)
