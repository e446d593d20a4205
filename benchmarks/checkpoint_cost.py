"""The time of checkpoints as a share of the same run's training, on Ray.

python benchmarks/checkpoint_cost.py
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

import proxfed

SECONDS = 40


def wide_clients(d: int) -> list[tuple[sparse.csr_array, np.ndarray]]:
    rng = np.random.default_rng(0)
    return [(sparse.random_array((200, d), density=50 / d, rng=rng).tocsr(), rng.random(200) < 0.5) for _ in range(10)]


if __name__ == "__main__":
    for name, data, clients, every in [
        ("digits, d = 650", {"builtin": "digits"}, None, 30),
        ("digits, d = 650", {"builtin": "digits"}, None, 0.01),
        ("sparse, d = 100,000", {}, wide_clients(100_000), 0.01),
    ]:
        keys = {"data": data, "stop": {"seconds": SECONDS, "grad_norm": None}, "monitor": {"every": 0}}
        with tempfile.TemporaryDirectory() as out:
            result = proxfed.run(keys | {"runtime": {"checkpoint_seconds": every}}, clients=clients, out=out)
            events = [json.loads(line)["event"] for line in Path(out, "events.jsonl").read_text().splitlines()]
        # With no evaluation but the last, monitoring is checkpoints.
        seconds = result.summary["seconds"]
        share = seconds["monitor"] / seconds["train"]
        print(f"{name}, checkpoint_seconds {every}: {events.count('checkpoint')} checkpoints, {share:.1%}", flush=True)
