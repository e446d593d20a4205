"""The numbers of a set of runs: each run's, their median and range over seeds, and which label is cheapest."""

import statistics
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from proxfed.config.comparison import LinkSection
from proxfed.models.inference.table import Inference
from proxfed.protocol.ledger import Communication
from proxfed.report.comparison.prediction import network_seconds, predicted_bytes, predicted_seconds
from proxfed.report.stored import StoredRun

_FROM_SUMMARY = (
    *("clients", "dimension", "L", "mu", "rounds", "local_steps"),
    *("objective", "grad_norm", "rel_error", "accuracy", "test_accuracy", "test_loss", "compute_seconds"),
)
NUMBERS = (
    *_FROM_SUMMARY,
    *("setup_seconds", "train_seconds", "monitor_seconds"),
    *vars(Communication()),
    *("totalcom_bytes", "totalcom_floats_per_client", "network_seconds", "predicted_seconds", "predicted_bytes"),
)

# Of the columns of a task's own metrics.
METRIC_PREFIX = "metric_"


class Spread(NamedTuple):
    median: float
    min: float
    max: float


@dataclass(frozen=True)
class Pricing:
    """What turns counts into costs."""

    alpha: float = 1.0
    link: LinkSection | None = None

    def numbers(self, run: StoredRun) -> dict[str, Any]:
        if (summary := run.summary) is None:
            return {}
        sent, alpha = summary.communication, self.alpha
        return {
            **summary.further_numbers(),
            **{name: getattr(summary, name) for name in _FROM_SUMMARY},
            **{METRIC_PREFIX + name: value for name, value in summary.metrics.items()},
            **{f"{name}_seconds": seconds for name, seconds in summary.seconds},
            **vars(sent),
            "totalcom_bytes": sent.uplink_bytes + alpha * sent.downlink_bytes,
            "totalcom_floats_per_client": sent.uplink_floats_per_client + alpha * sent.downlink_floats_per_client,
            "network_seconds": network_seconds(run, self.link) if self.link else None,
            "predicted_seconds": predicted_seconds(run, self.link) if self.link else None,
            "predicted_bytes": round(predicted_bytes(run)),
        }


@dataclass(frozen=True)
class Series:
    """The runs of one label, a seed each."""

    label: str
    runs: list[StoredRun]
    pricing: Pricing

    @cached_property
    def statuses(self) -> Counter[str]:
        return Counter(run.status for run in self.runs)

    @property
    def converged(self) -> bool:
        return self.statuses["converged"] == len(self.runs)

    @property
    def completed(self) -> list[StoredRun]:
        """What a run had spent when it diverged or was cut off says nothing about its method."""
        return [run for run in self.runs if run.status in ("converged", "limit")]

    @property
    def inference(self) -> Inference | None:
        """Of its first run that has one."""
        return next((run.summary.inference for run in self.runs if run.summary and run.summary.inference), None)

    @cached_property
    def spreads(self) -> dict[str, Spread]:
        rows = [self.pricing.numbers(run) for run in self.completed]
        names = dict.fromkeys([*NUMBERS, *(name for row in rows for name in row if name.startswith(METRIC_PREFIX))])
        columns = {name: [row[name] for row in rows if row.get(name) is not None] for name in names}
        return {name: Spread(statistics.median(each), min(each), max(each)) for name, each in columns.items() if each}


@dataclass(frozen=True)
class Results:
    series: list[Series]
    pricing: Pricing
    # The target that all runs have, in words; empty if they have none, or if that is not known.
    target: str = ""
    # The keys of the problem or of the target in which the runs differ.
    differences: tuple[str, ...] = ()
    # Single runs that are shown together may have nothing in common, so they keep their order and have no winner.
    is_contest: bool = True

    @property
    def measure(self) -> str:
        """Whoever gives the downlink a weight asks for the papers' measure."""
        if self.pricing.link:
            return "predicted_seconds"
        return "total_bytes" if self.pricing.alpha == 1 else "totalcom_bytes"

    @property
    def metrics(self) -> list[str]:
        """The numbers that are a task's own."""
        return sorted({name for series in self.series for name in series.spreads if name.startswith(METRIC_PREFIX)})

    @cached_property
    def ranked(self) -> list[Series]:
        """Those that reached the target with every seed come first, the cheapest at their head."""

        def rank(series: Series) -> tuple[float, bool, float]:
            cost = series.spreads.get(self.measure)
            return -series.statuses["converged"] / len(series.runs), cost is None, cost.median if cost else 0.0

        return sorted(self.series, key=rank) if self.is_contest else self.series

    def of_each_run(self) -> tuple[list[str], list[dict[str, Any]]]:
        """The columns and rows of results.csv."""
        rows = [
            self.pricing.numbers(run)
            | {"label": series.label, "seed": run.seed, "status": run.status, "folder": run.folder.name}
            | {"algorithm": run.summary and run.summary.algorithm, "reason": run.reason}
            for series in self.series
            for run in series.runs
            if run.status != "unfinished"
        ]
        columns = ["label", "seed", "status", "algorithm", *NUMBERS, "folder", "reason"]
        return list(dict.fromkeys([*columns, *(name for row in rows for name in row)])), rows

    def medians(self) -> tuple[list[str], list[dict[str, Any]]]:
        """The columns and rows of medians.csv."""
        rows = [
            {"label": series.label, "seeds": len(series.runs), "converged": series.statuses["converged"]}
            | {f"{name}_{part}": getattr(each, part) for name, each in series.spreads.items() for part in each._fields}
            for series in self.ranked
        ]
        costs = [name for name in (*NUMBERS, *self.metrics) if name not in ("clients", "dimension", "L", "mu")]
        return ["label", "seeds", "converged", *(f"{name}_{part}" for name in costs for part in Spread._fields)], rows
