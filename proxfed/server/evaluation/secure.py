"""The final figures and a task's metrics under secure sums, where they are known only for all clients together."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from proxfed.aggregation.reductions import Total
from proxfed.arrays import Floats, Ints
from proxfed.data.table import Table
from proxfed.events import Assessment
from proxfed.models.metrics import Fit
from proxfed.models.task_metrics import MetricSums
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.masked_aggregations import fits_aggregation, pooled_fits, pooled_task_sums, task_aggregation
from proxfed.server.evaluation.delivery import ModelDelivery
from proxfed.server.evaluation.final_metrics import Assessor
from proxfed.server.evaluation.task_monitor import TaskMonitor
from proxfed.server.method_server import MethodServer
from proxfed.server.setup.secure import metric_names
from proxfed.server.setup.steps import Setup
from proxfed.server.worker_pool import WorkerPool


def assessor_for(setup: Setup, workers: WorkerPool, delivery: ModelDelivery, x: Floats, rounds: int) -> Assessor:
    return (PooledAssessor if workers.groups else Assessor)(setup, workers, delivery, x, rounds)


class PooledAssessor(Assessor):
    _total: Total

    def fits_exchange(self) -> Exchange:
        def conclude(total: Total) -> None:
            self._total = total

        return super().fits_exchange()._replace(aggregation=fits_aggregation(self._task.outputs), conclude=conclude)

    def assessment(self, test_file: Table | None) -> Assessment:
        absent = np.setdiff1d(np.arange(self._setup.problem.n), self._total.clients).tolist()
        return replace(super().assessment(test_file), sites={}, lacking=self._workers.names(absent))

    def _fits_by_split(self) -> dict[str, list[Fit]]:
        is_whole = self._total.count == self._setup.problem.n
        return {split: [fit] for split, fit in pooled_fits(self._total).items()} if is_whole else {}

    def _lacks_auc(self, fits: list[Fit]) -> bool:
        return True


class PooledTaskMonitor(TaskMonitor):
    def __init__(self, setup: Setup, workers: WorkerPool, method: MethodServer, seed: int, strict: bool) -> None:
        """It asks for the metrics' names, as the last step of the set-up."""
        super().__init__(setup, workers, method, seed, strict)
        self._names = metric_names(workers)

    def _metrics(self, models: Callable[[list[int]], Floats] | None, cohort: Ints | None, round: int) -> Exchange:
        return super()._metrics(models, cohort, round)._replace(aggregation=task_aggregation(self._names))

    def _sums(self, total: Total) -> MetricSums:
        return pooled_task_sums(self._names, total)
