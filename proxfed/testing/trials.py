"""Small problems, and runs on them in this process."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from proxfed.arrays import Floats
from proxfed.config.load import load_config
from proxfed.data.synthetic import random_quadratic
from proxfed.events import Checkpointed, Event
from proxfed.launch.job import make_job
from proxfed.models.quadratic import QuadraticObjective
from proxfed.report.run.record import Record
from proxfed.runner.execute import execute
from proxfed.user_code import UserCode

# What the config of a trial calls the plug-in.
PLUGIN = "plugin:checked"
# Small and well conditioned, so that the most cautious method is quick too.
QUADRATICS: dict[str, Any] = {"synthetic": "quadratics", "clients": 4, "dimension": 5, "L": 3.0}


def quadratics(dimension: int = QUADRATICS["dimension"]) -> list[QuadraticObjective]:
    """The clients' functions under QUADRATICS."""
    L = QUADRATICS["L"]
    return [
        QuadraticObjective(*random_quadratic(0, i, dimension, L, 1.0), L, 1.0) for i in range(QUADRATICS["clients"])
    ]


def labelled_rows(sizes: Sequence[int], features: int = 5, classes: int = 2) -> list[tuple[Floats, Any]]:
    """Clients whose features differ in mean."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(features, classes))
    tables = [rng.normal(size=(size, features)) + 0.5 * rng.normal(size=features) for size in sizes]
    return [(X, np.argmax(X @ truth + 2 * rng.gumbel(size=(len(X), classes)), axis=1)) for X in tables]


@dataclass
class ContractRun:
    record: Record = field(default_factory=Record)
    # By round.
    checkpoints: dict[int, bytes] = field(default_factory=dict)

    @classmethod
    def run(
        cls, plugin: object, keys: dict[str, Any], clients: Sequence[Any] | None = None, start: bytes | None = None
    ) -> "ContractRun":
        keys = keys | {"runtime": {"backend": "inprocess"} | keys.get("runtime", {})}
        config, trial = load_config(keys, has_arrays=clients is not None), cls()
        job = make_job(config, clients, (start,) if start else (), code=UserCode(ready={PLUGIN: plugin}))
        finished = execute(job, trial.record, [trial])
        require(finished.status in ("converged", "limit"), f"the run {finished.status}: {finished.reason}")
        return trial

    def add(self, event: Event, record: Record) -> None:
        if isinstance(event, Checkpointed):
            self.checkpoints[event.round] = event.content

    def array(self, name: str = "x") -> Floats:
        assert self.record.finished and self.record.finished.model
        return self.record.finished.model[name]

    def outcome(self) -> tuple[object, ...]:
        """What must not depend on workers, evaluations or crashes."""
        summary = self.record.summary()
        counts = {key: count for key, count in summary["communication"].items() if "link" in key}
        return self.array().tobytes(), summary["status"], summary["rounds"], summary["local_steps"], counts

    def require_target(self) -> None:
        summary = self.record.summary()
        require(summary["status"] == "converged", f"it misses its target in {summary['rounds']:,} rounds")


def require(holds: object, complaint: str) -> None:
    """Unlike `assert`, it also holds under `python -O`."""
    if not holds:
        raise AssertionError(complaint)
