"""What is known of a run, built up from its events."""

import math
import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from proxfed.events import Event, Finished, Joined, Prepared, PrivatePlan, Progress, Quality, Rewound
from proxfed.protocol.ledger import Communication

FORMAT = 1

_FIGURES = ("rmse", "r2", "deviance", "concordance")
_FINAL_FIGURES = [prefix + name for prefix in ("", "test_") for name in ("auc", "auc_error", *_FIGURES)]
_SITE_FIGURES = [prefix + name for prefix in ("", "test_") for name in ("rows", "accuracy", "auc", *_FIGURES)]


def _as_columns(quality: Quality, taken: set[str]) -> dict[str, float]:
    """A task's metric may stand in for a figure such as `accuracy`, but not for one that the run itself has `taken`."""
    return {f"metric_{name}" if name in taken else name: value for name, value in quality.metrics.items()}


def _secure_sums(prepared: Prepared) -> dict[str, Any]:
    return {"groups": list(map(list, prepared.groups)), "roster": prepared.roster}


def _finite(figures: Mapping[str, float | None]) -> dict[str, float | None]:
    """JSON has no infinity."""
    return {name: value if value is None or math.isfinite(value) else None for name, value in figures.items()}


class Record:
    def __init__(self) -> None:
        self._started = time.perf_counter()
        self._seconds = 0.0
        # The training and monitoring that an earlier command did.
        self._inherited_seconds = 0.0
        self._processes: dict[tuple[str, ...], Joined] = {}
        self.prepared: Prepared | None = None
        self.progress = Progress(0, 0, 0.0, 0.0, Communication())
        self.quality, self.is_estimate = Quality(), False
        self.metrics: list[dict[str, Any]] = []
        self.has_new_columns = False
        # Going back to a checkpoint takes back no release.
        self._furthest_round = 0
        self.finished: Finished | None = None

    @property
    def processes(self) -> list[Joined]:
        return list(self._processes.values())

    def add(self, event: Event) -> None:
        self._seconds = time.perf_counter() - self._started
        match event:
            case Joined():
                if event.role == "server":
                    self._processes.clear()
                self._processes[event.clients] = event
            case Rewound():
                self._furthest_round = max([self._furthest_round, *(row["round"] for row in self.metrics[-1:])])
                if not self.progress.communication.wire_bytes:
                    self._inherited_seconds = event.seconds
                self.progress, self.quality = replace(self.progress, round=event.round), Quality()
                self.metrics = [row for row in self.metrics if row["round"] < event.round]
            case Prepared():
                self.prepared = event
            case Progress():
                self.progress, self._furthest_round = event, max(self._furthest_round, event.round)
                if event.quality:
                    self.quality, self.is_estimate = event.quality, event.is_estimate
                    costs = {"round": event.round, "local_steps": event.local_steps, "seconds": event.train_seconds}
                    sent = asdict(event.communication) | {"estimate": int(event.is_estimate)}
                    self._append(
                        costs
                        | event.quality.figures()
                        | sent
                        | _as_columns(event.quality, {*costs, *sent, "objective", "test_loss"})
                    )
            case Finished():
                self.finished = event
                if self.metrics and self.metrics[-1]["round"] == self.progress.round:
                    # The last model has cost the final metrics and the farewell too.
                    self.metrics[-1] |= asdict(self.progress.communication)

    def _append(self, row: dict[str, Any]) -> None:
        """A task's metric may first appear in any round, and all rows have the same columns."""
        blank = dict.fromkeys(self.metrics[-1] if self.metrics else row)
        self.has_new_columns = not row.keys() <= blank.keys()
        if self.has_new_columns:
            blank |= dict.fromkeys(row)
            self.metrics = [blank | each for each in self.metrics]
        self.metrics.append(blank | row)

    def _privacy_spent(self, plan: PrivatePlan) -> dict[str, Any]:
        return {"epsilon": plan.epsilon_after(self._furthest_round), "delta": plan.delta, "unit": plan.unit}

    def summary(self) -> dict[str, Any]:
        assert self.prepared and self.finished
        prepared, progress, final = self.prepared, self.progress, self.finished.assessment
        # A run that fails may have only an estimate.
        quality = Quality() if self.is_estimate else self.quality
        train, monitor = progress.train_seconds, progress.monitor_seconds
        return {
            "format": FORMAT,
            "status": self.finished.status,
            "reason": self.finished.reason,
            "algorithm": prepared.algorithm,
            "parameters": prepared.parameters,
            **({"choice": {"bits": choice.bits, "reason": choice.reason}} if (choice := prepared.choice) else {}),
            **({"secure_sums": _secure_sums(prepared)} if prepared.groups else {}),
            **({"privacy": self._privacy_spent(plan)} if (plan := prepared.private_plan) else {}),
            "loss": prepared.loss,
            "clients": prepared.clients,
            "departed": list(prepared.departed),
            "dimension": prepared.dimension,
            "L": prepared.L,
            "mu": prepared.mu,
            "rounds": progress.round,
            "local_steps": progress.local_steps,
            **_finite(quality.figures()),
            "metrics": _finite(quality.metrics),
            **{name: final.pooled.get(name) for name in _FINAL_FIGURES},
            "seconds": {
                "setup": max(self._seconds + self._inherited_seconds - train - monitor, 0.0),
                "train": train,
                "monitor": monitor,
            },
            "compute_seconds": progress.compute_seconds,
            "workers": sum(process.role == "worker" for process in self.processes),
            "communication": asdict(progress.communication),
            "inference": self.finished.inference and self.finished.inference.facts(),
            "sites": {site: {name: own.get(name) for name in _SITE_FIGURES} for site, own in final.sites.items()},
        }
