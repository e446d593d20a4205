"""Decides before each round what is measured, has it measured, and says whether that ends the run."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from proxfed.aggregation.gradient_probe import Probe
from proxfed.algorithms.problem import Round
from proxfed.arrays import Floats
from proxfed.checkpoint.format import Counters
from proxfed.events import Emit, Progress, Quality, Warned
from proxfed.protocol.exchange import Exchange
from proxfed.server.evaluation.final_metrics import Assessor
from proxfed.server.evaluation.monitor import Monitor, PendingEstimate
from proxfed.server.evaluation.schedule import EstimateSchedule, sparse_rounds
from proxfed.server.evaluation.secure import assessor_for
from proxfed.server.evaluation.stopping import Ending, Stopping
from proxfed.server.plan import Plan
from proxfed.server.rounds import PlayedRound
from proxfed.server.setup.steps import Setup
from proxfed.server.worker_pool import WorkerPool

# An exact norm that has fallen this much since the last evaluation may well fall too far for the next one's words.
_STEEP_FALL = 16
# A norm from words that is this close to the target is taken again, in floats.
_DOUBT = 1e-5
_AT_ROUNDING = Ending("converged", "further steps are below the precision of floats")
_MET_AT_ONCE = "x0 meets the target already; if the data's values are tiny, lower it"


class Evaluator:
    def __init__(
        self,
        plan: Plan,
        setup: Setup,
        workers: WorkerPool,
        monitor: Monitor,
        counters: Counters,
        emit: Emit,
        progress: Callable[[], Progress],
        before_evaluation: Callable[[], None],
    ) -> None:
        config, stop, broken = plan.config, setup.stop, setup.broken_condition
        self._setup, self._workers, self._monitor, self._counters = setup, workers, monitor, counters
        self._emit, self._progress, self._before_evaluation = emit, progress, before_evaluation
        self._timeout = config.runtime.round_timeout
        self._has_the_default_target = config.stop.has_the_default_target
        self._stopping = Stopping(stop, broken, counters.trend, has_floor=not config.gradient_can_vanish)
        # Divergence shows in the trend, so parameters without a proof are watched in any case.
        self._every = config.monitor.every or ("auto" if broken else 0)
        needs_norm = stop.grad_norm is not None or bool(broken)
        self._has_gradient = needs_norm or not (setup.layout.network or stop.test_accuracy is not None)
        self._is_sent = setup.algorithm.sends_gradients and not (config.faults.dropout or config.algorithm.batch_size)
        self._sketches = (
            self._has_gradient and (needs_norm or setup.problem.participation.everyone) and not self._is_sent
        )
        error = 0.03 if monitor.sketch_length == setup.problem.d else 1 / math.sqrt(2 * monitor.sketch_length)
        self._schedule = EstimateSchedule(stop, counters, error if self._sketches else None, bool(config.model.task))
        # The server can test these targets by itself.
        is_own = stop.rel_error is not None or (stop.test_accuracy is not None and setup.server_test is not None)
        self._own_rounds = sparse_rounds(counters.rounds) if is_own else None
        self._own_round = next(self._own_rounds) if self._own_rounds else math.inf
        # A model from a file may well be at the target.
        self._tests_x0 = isinstance(config.model.x0, str)
        self._estimate: tuple[PendingEstimate, Progress] | None = None
        self._alarm: Ending | None = None
        # The model of this round's exact evaluation, and what has been asked of its final metrics.
        self.evaluated: Floats | None = None
        self.assessor: Assessor | None = None

    def before_round(self, is_interrupted: bool) -> Ending | None:
        counters, outlook = self._counters, self._counters.outlook
        round, self.evaluated, self.assessor = counters.rounds, None, None
        limit = self._stopping.limit(round, counters.train_seconds + counters.monitor_seconds, counters.ledger.totals)
        if self._alarm:
            self._evaluate(self.model())
            return self._alarm
        if limit:
            return self._test(self.model(), limit)
        ending = None
        if self._every != "auto":
            ending = self._test(self.model(), may_end=False) if self._every and round % int(self._every) == 0 else None
        elif self._method_expects_the_end():
            ending = self._test(self.model(), _AT_ROUNDING if self._is_at_rounding() else None)
        elif outlook.is_promising:
            held = self._monitor.delivery.held(since=round - 1)
            ending = self._test(self.model(), None) if held is None else self._test(held, None, outlook.known_norm)
        elif (round == 0 and self._tests_x0) or self._reaches_own_target():
            ending = self._test(self.model())
        if ending or not is_interrupted:
            return ending
        if self.evaluated is None:
            # This evaluation is only shown. If it could end the run, the result would depend on the moment.
            self._evaluate(self.model(), with_fits=True)
        return Ending("interrupted", "stopped on request")

    def riders(self, round: Round) -> Sequence[Exchange]:
        if self._every != "auto" or not self._schedule.is_due():
            return ()
        expected = None if self._setup.broken_condition else self._counters.outlook.expected_norm
        self._estimate = self._monitor.estimate(round, self._sketches, expected), self._progress()
        return [self._estimate[0].exchange]

    def after_round(self, played: PlayedRound, rider_bytes: int) -> None:
        sent_norm = None
        self._schedule.note_round()
        if self._every == "auto" and self._is_sent and self._has_gradient and len(played.gradient):
            held = self._monitor.delivery.held(since=self._counters.rounds - 1)
            sent_norm = self._monitor.norm(self._monitor.model() if held is None else held, played.gradient)
            self._schedule.note_sent_norm(
                sent_norm, is_exact=held is not None and self._setup.problem.bits == 64 and not self._setup.compressor
            )
        if self._estimate:
            (pending, progress), self._estimate = self._estimate, None
            estimate = pending.read(played.totals[0])
            quality = estimate.quality if sent_norm is None else replace(estimate.quality, grad_norm=sent_norm)
            self._schedule.note_estimate(progress.round, estimate, rider_bytes)
            self._emit(replace(progress, quality=quality, is_estimate=True))
            self._alarm = self._stopping.divergence(progress.round, quality)
            if progress.round == 0 and self._counters.outlook.is_promising and self._stopping.reached(quality):
                self._emit(Warned(_MET_AT_ONCE))
        if not played.is_finite:
            self._alarm = self._stopping.diverged("the values sent are no longer finite")

    @property
    def has_alarm(self) -> bool:
        return self._alarm is not None

    def model(self) -> Floats:
        """The method's. A network is the one that the clients have decoded, which then need not be sent again."""
        held = self._monitor.delivery.held(since=self._counters.rounds) if self._setup.layout.network else None
        return self._monitor.model() if held is None else held

    def _method_expects_the_end(self) -> bool:
        expected, target = self._monitor.expectation(), self._setup.stop.grad_norm
        if expected is None or target is None or self._counters.rounds < self._counters.outlook.no_test_before:
            return False
        return expected.grad_norm <= target or self._is_at_rounding()

    def _is_at_rounding(self) -> bool:
        """Large units can put the default target out of reach. One that the user wrote must be met."""
        expected = self._monitor.expectation()
        return self._has_the_default_target and expected is not None and expected.is_final

    def settle_on(self, x: Floats) -> None:
        """Evaluates x as the run's final model."""
        self._evaluate(x, with_fits=True)

    def _reaches_own_target(self) -> bool:
        if self._counters.rounds < self._own_round:
            return False
        assert self._own_rounds
        self._own_round, quality = next(self._own_rounds), self._monitor.own_figures(self.model())
        if self._stopping.reached(quality):
            return True
        if not self._schedule.is_due():
            self._emit(replace(self._progress(), quality=quality))
        return False

    def _test(
        self, x: Floats, limit: Ending | None = None, known_norm: float | None = None, may_end: bool = True
    ) -> Ending | None:
        """Evaluates x exactly. If that `may_end` the run, the first of the final metrics come along."""
        counters, stopping, sent = self._counters, self._stopping, self._counters.ledger.totals.total_bytes
        quality = self._evaluate(x, may_end, known_norm)
        ending = stopping.reached(quality) or stopping.divergence(counters.rounds, quality, bool(limit)) or limit
        if ending is None:
            self._schedule.note_miss(quality, counters.ledger.totals.total_bytes - sent)
        elif ending.status == "limit" and (warning := stopping.missed(quality)):
            self._emit(Warned(warning))
        elif ending.status == "converged" and counters.rounds == 0:
            self._emit(Warned(_MET_AT_ONCE))
        return ending

    def _evaluate(self, x: Floats, with_fits: bool = False, known_norm: float | None = None) -> Quality:
        self._before_evaluation()
        counters, monitor, started = self._counters, self._monitor, time.perf_counter()
        expected, target = counters.outlook.expected_norm, self._setup.stop.grad_norm
        is_wanted = self._has_gradient and known_norm is None
        probe = monitor.exact_probe(expected if self._workers.are_compact else None) if is_wanted else Probe()
        self.evaluated = x

        def then() -> list[Exchange]:
            if not (with_fits and self._setup.layout.schema):
                return []
            self.assessor = assessor_for(self._setup, self._workers, monitor.delivery, x, counters.rounds)
            return [self.assessor.fits_exchange()]

        quality = monitor.evaluate(x, counters.rounds, probe, self._timeout, then)
        if probe.checked and quality.grad_norm and target and abs(quality.grad_norm / target - 1) < _DOUBT:
            quality = monitor.evaluate(x, counters.rounds, Probe(probe.length), self._timeout)
        if known_norm is not None and quality.objective is not None:
            quality = replace(quality, grad_norm=known_norm)
        if norm := quality.grad_norm:
            last = counters.outlook.norms[-1][1] if counters.outlook.norms else norm
            if self._every != "auto":
                counters.outlook.norms = [[counters.rounds, norm]]
            counters.outlook.expected_norm = norm if last < _STEEP_FALL * norm else None
        counters.monitor_seconds += time.perf_counter() - started
        self._emit(replace(self._progress(), quality=quality))
        return quality
