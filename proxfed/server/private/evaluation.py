"""Under differential privacy a run ends with its plan. The server measures only what it can by itself."""

from collections.abc import Sequence
from dataclasses import replace

from proxfed.algorithms.problem import Round
from proxfed.arrays import Floats
from proxfed.data.table import Table
from proxfed.events import Assessment, Quality
from proxfed.protocol.exchange import Exchange
from proxfed.server.evaluation.evaluator import Evaluator
from proxfed.server.evaluation.final_metrics import Assessor
from proxfed.server.evaluation.stopping import Ending


class PrivateEvaluator(Evaluator):
    def before_round(self, is_interrupted: bool) -> Ending | None:
        counters, plan = self._counters, self._setup.private_plan
        assert plan
        round, seconds = counters.rounds, counters.train_seconds + counters.monitor_seconds
        ending = self._alarm or self._stopping.limit(round, seconds, counters.ledger.totals)
        if round >= len(plan.shares) and not self._alarm:
            ending = Ending("limit", f"finished the {round} rounds of its privacy plan")
        is_due = self._every == "auto" or (self._every and round % int(self._every) == 0)
        self.evaluated = None
        if ending or is_due or is_interrupted:
            quality = self._evaluate(self.model())
            # An evaluation that is only made for an interruption must not decide the result.
            if (ending or is_due) and (reached := self._stopping.reached(quality)):
                return reached
        return ending or (Ending("interrupted", "stopped on request") if is_interrupted else None)

    def riders(self, round: Round) -> Sequence[Exchange]:
        return ()

    def _evaluate(self, x: Floats, with_fits: bool = False, known_norm: float | None = None) -> Quality:
        self._before_evaluation()
        self.evaluated, quality = x, self._monitor.own_figures(x)
        if self._setup.layout.schema:
            delivery, rounds = self._monitor.delivery, self._counters.rounds
            self.assessor = _TestFileAssessor(self._setup, self._workers, delivery, x, rounds)
        self._emit(replace(self._progress(), quality=quality))
        return quality


class _TestFileAssessor(Assessor):
    """It asks no client."""

    def histograms_exchange(self) -> None:
        return None

    def assessment(self, test_file: Table | None) -> Assessment:
        return replace(super().assessment(test_file), sites={}, lacking=())
