"""Measures a task's model, by the sums and counts of its loss and its metrics.

The objective is that of the last round's clients alone, so that no training data is opened only to be measured.
"""

import math
from collections.abc import Callable, Sequence

from proxfed.aggregation.gradient_probe import Probe
from proxfed.aggregation.reductions import EACH_REPLY, Total
from proxfed.algorithms.problem import Round
from proxfed.arrays import Floats, Ints, all_finite
from proxfed.errors import InputError, suggestion
from proxfed.events import Quality
from proxfed.models.task_metrics import TEST_LOSS, TRAINING_LOSS, MetricSums, pooled, require_plain_names
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.messages import Evaluate, ProtocolError, Score
from proxfed.server.evaluation.monitor import Estimate, Monitor, PendingEstimate

_NO_GRADIENT = Probe()


class TaskMonitor(Monitor):
    def evaluate(
        self, x: Floats, rounds: int, probe: Probe, timeout: float | None, then: Callable[[], list[Exchange]] = list
    ) -> Quality:
        if not all_finite(x):
            return Quality(objective=math.nan)
        total = self._workers.run(self._metrics(self.delivery.send(x, self._everyone, rounds), None, rounds), timeout)
        self.delivery.settle()
        return self._quality(self._sums(total), is_whole=True) if total.count == self._problem.n else Quality()

    def estimate(self, round: Round, with_gradient: bool, expected_norm: float | None) -> PendingEstimate:
        models = self.delivery.for_estimate(self.model(), round.present, round)

        def read(total: Total) -> Estimate:
            sums, is_whole = self._sums(total), total.count == self._problem.n
            return Estimate(self._quality(sums, is_whole), sampled_sums={} if is_whole else sums)

        return PendingEstimate(self._metrics(models, round.present, 0), read)

    def _metrics(self, models: Callable[[list[int]], Floats] | None, cohort: Ints | None, round: int) -> Exchange:
        def request(clients: list[int]) -> Evaluate:
            return self._request(models, clients, _NO_GRADIENT, cohort is not None)._replace(training_round=round)

        def read(clients: list[int], scores: Sequence[Score]) -> list[MetricSums]:
            try:
                for score in scores:
                    require_plain_names(score.metrics.keys() - {TRAINING_LOSS, TEST_LOSS})
            except ValueError as error:
                raise ProtocolError(f"its metrics have other names than a task may give ({error})") from None
            return [score.metrics for score in scores]

        return Exchange(request, EACH_REPLY, read, cohort=cohort, present=cohort, kind="monitor")

    def _sums(self, total: Total) -> MetricSums:
        return pooled(total["reply"])

    def _quality(self, sums: MetricSums, is_whole: bool) -> Quality:
        means, stop = {name: total / count for name, (total, count) in sums.items() if count}, self._setup.stop
        objective, test_loss = means.pop(TRAINING_LOSS, None), means.pop(TEST_LOSS, None)
        known = {"test_loss" if name == TEST_LOSS else name for name in sums} - {TRAINING_LOSS}
        for key, targets in (("metric", stop.metric), ("metric_below", stop.metric_below)):
            if is_whole and (unknown := sorted((targets or {}).keys() - known)):
                hint = suggestion(unknown[0], known) if known else "it has no test data"
                raise InputError(f"stop.{key}: the task has no metric {unknown[0]!r}; {hint}")
        return Quality(objective=objective, test_loss=test_loss, metrics=means)
