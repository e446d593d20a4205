"""The loop of rounds, evaluations and checkpoints, from the start or from a checkpoint."""

import copy
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from proxfed.aggregation import reproducible_sum
from proxfed.aggregation.reductions import Total
from proxfed.arrays import EMPTY, Floats
from proxfed.checkpoint.format import Counters
from proxfed.checkpoint.history import History
from proxfed.errors import listing
from proxfed.events import Assessment, ClientTraffic, Emit, Finished, Noted, OptimumCost, Progress, Warned
from proxfed.models.inference.table import Inference
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.messages import Finish, Start
from proxfed.sampling import keyed
from proxfed.server.checkpointer import Checkpointer
from proxfed.server.evaluation.coefficient_check import check, is_checked
from proxfed.server.evaluation.evaluator import Evaluator
from proxfed.server.evaluation.inference import conclude, handover
from proxfed.server.evaluation.monitor import Monitor
from proxfed.server.evaluation.personal import PersonalMonitor, personal_arrays
from proxfed.server.evaluation.secure import PooledTaskMonitor, assessor_for
from proxfed.server.evaluation.stopping import Ending
from proxfed.server.evaluation.task_monitor import TaskMonitor
from proxfed.server.held_model import HeldModel
from proxfed.server.method_server import MethodServer
from proxfed.server.plan import Plan
from proxfed.server.private.evaluation import PrivateEvaluator
from proxfed.server.rounds import ServerRounds
from proxfed.server.setup.steps import Setup
from proxfed.server.wire_accounts import WireAccounts
from proxfed.server.worker_pool import WorkerPool
from proxfed.user_code import short

_PROGRESS_SECONDS = 0.1
# At its end a run does not wait for ever for somebody who has gone, even without a round_timeout.
_LAST_WAIT_SECONDS = 60.0


class Training:
    def __init__(
        self, plan: Plan, setup: Setup, workers: WorkerPool, history: History, accounts: WireAccounts, emit: Emit
    ) -> None:
        """Goes on from the newest checkpoint of the history, if there is one."""
        self._plan, self._config, self._setup, self._workers = plan, plan.config, setup, workers
        self._history, self._accounts, self._emit = history, accounts, emit
        self.counters = counters = copy.deepcopy(history.newest.counters) if history.newest else Counters()
        counters.ledger.enrol(workers.positions, len(plan.clients))
        self._totals = counters.ledger.totals
        # Without a proof, values that are not finite may be an honest site's.
        strict = plan.open_to_sites and not (setup.broken_condition or setup.layout.network)
        self._method = method = MethodServer(setup.algorithm, setup.compressor, counters.ledger, counters.rounds)
        self._rounds = ServerRounds(plan.config, method, workers, counters, emit, strict)
        of_tasks = PooledTaskMonitor if workers.groups and not setup.private_plan else TaskMonitor
        kind = PersonalMonitor if setup.method.personal else of_tasks if plan.config.model.task else Monitor
        self._monitor = kind(setup, workers, method, plan.config.seed, strict)
        self._checkpointer = Checkpointer(plan.config, setup, workers, method, counters, history, emit, self.report)
        self._evaluator = (PrivateEvaluator if setup.private_plan else Evaluator)(
            plan, setup, workers, self._monitor, counters, emit, self._progress, self._checkpointer.before_evaluation
        )
        self._solves_the_common_problem = not setup.departed and not setup.method.personal
        self._assessment = Assessment()
        self._inference: Inference | None = None
        self._optimum_cost: OptimumCost | None = None

    def begin(self) -> None:
        setup, config, checkpoint = self._setup, self._config, self._history.newest
        keyed.load_kernels()
        reproducible_sum.load_kernels()
        problem = (
            replace(setup.problem, x0=EMPTY) if self._workers.are_compact and setup.clients_know_x0 else setup.problem
        )
        self._workers.defer(
            Start(config.seed, setup.method.name, problem, setup.parameters, short(config.wire.compressor or ""))
        )
        is_restored = checkpoint is not None and self._checkpointer.restore(checkpoint)
        is_new_problem = checkpoint is None or bool(checkpoint.newcomers(self._workers.positions))
        self._accounts.end_setup(self._totals, is_first=is_new_problem)
        if config.stop.rel_error is not None:
            self._monitor.optimum = checkpoint.optimum if checkpoint and is_restored else None
            if self._monitor.optimum is None:
                self._find_optimum(config.stop.rel_error)
        if not is_restored:
            self._checkpointer.save(self._monitor.optimum)
        self._workers.allow_departures(True)

    def run(self, interrupted: Callable[[], bool]) -> Ending:
        ending = self._loop(interrupted)
        if ending.status in ("converged", "limit"):
            ending = self._examine(ending)
        if self._config.model.task and self._totals.uplink_floats and not self.counters.local_steps:
            self._emit(Warned("no client that took part has training data, so the model is untrained; check `dataset`"))
        if ending.status != "diverged":
            # Whoever leaves now has done all that was needed.
            self._workers.allow_departures(False)
            started = time.perf_counter()
            self._close(ending, self._last_wait)
            self.counters.monitor_seconds += time.perf_counter() - started
        return ending

    def finished(self, ending: Ending) -> Finished:
        ledger, setup, x = self.counters.ledger, self._setup, self._final_model()
        personal = personal_arrays(setup.layout, setup.problem.names, x) if setup.method.personal else {}
        return Finished(
            *ending,
            model=setup.layout.arrays(setup.layout.canonical(self._method.model()) if personal else x) | personal,
            optimum=self._monitor.optimum if self._solves_the_common_problem else None,
            optimum_cost=self._optimum_cost,
            edges=ledger.edge_table(self._plan.clients),
            clients=tuple(ClientTraffic(name, **each) for name, each in ledger.client_table(self._plan.clients)),
            assessment=self._assessment,
            inference=self._inference,
        )

    def report(self) -> None:
        self._emit(self._progress())

    def _progress(self) -> Progress:
        counters = self.counters
        self._accounts.settle(self._totals)
        costs = counters.rounds, counters.local_steps, counters.train_seconds, counters.monitor_seconds
        return Progress(*costs, replace(self._totals), compute_seconds=counters.compute_seconds)

    def _loop(self, interrupted: Callable[[], bool]) -> Ending:
        reported = saved = time.perf_counter()
        while (ending := self._handover() or self._evaluator.before_round(interrupted())) is None:
            self._evaluator.after_round(self._rounds.play(self._evaluator.riders), self._accounts.last_rider_bytes)
            now = time.perf_counter()
            if now - reported >= _PROGRESS_SECONDS:
                self.report()
                reported = now
            if now - saved >= self._history.interval and not self._evaluator.has_alarm:
                self._checkpointer.save(self._monitor.optimum, self._config.runtime.round_timeout)
                saved = time.perf_counter()
                self.counters.monitor_seconds += saved - now
        return ending

    def _handover(self) -> Ending | None:
        if self._evaluator.has_alarm or not (ending := handover(self._config, self.counters.rounds)):
            return None
        self._evaluator.settle_on(self._evaluator.model())
        return ending

    def _examine(self, ending: Ending) -> Ending:
        """The coefficients, whose sums may show that the run has not converged after all."""
        config, setup, workers, x = self._config, self._setup, self._workers, self._evaluator.evaluated
        assert x is not None
        started, refined = time.perf_counter(), None
        if config.model.inference:
            ending, self._inference, refined = conclude(config, setup, workers, ending, x)
        elif is_checked(config, setup, workers) and not workers.has_silent:
            workers.allow_departures(False)
            ending, warnings = check(config, setup, workers, ending, x, self._last_wait)
            for warning in warnings:
                self._emit(Warned(warning))
        self.counters.monitor_seconds += time.perf_counter() - started
        if refined is not None:
            self._evaluator.settle_on(refined)
        return ending

    @property
    def _last_wait(self) -> float:
        return self._config.runtime.round_timeout or _LAST_WAIT_SECONDS

    def _find_optimum(self, target: float) -> None:
        """A run that is handed x* is charged for it all the same, so that a comparison treats its runs alike."""
        totals, n, plan = self._totals, self._setup.problem.n, self._plan
        if plan.optimum and self._solves_the_common_problem:
            self._monitor.optimum, cost = plan.optimum
            totals.add_to_totals(n * cost.bytes_per_client, 2 * n * cost.round_trips, cost.round_trips)
        else:
            size, trips = totals.total_bytes, totals.round_trips
            if (doubt := self._monitor.find_optimum()) > target:
                self._emit(
                    Warned(f"x* itself is certain only to a rel_error of {doubt:.1g}; the target may be out of reach")
                )
            self._optimum_cost = OptimumCost((totals.total_bytes - size) // n, totals.round_trips - trips)
            totals.total_bytes = size + n * self._optimum_cost.bytes_per_client
        self._method.held = HeldModel()

    def _final_model(self) -> Floats:
        """Where each client has its own, it has a row for each."""
        x = self._evaluator.evaluated
        return self._setup.layout.canonical(self._evaluator.model() if x is None else x)

    def _close(self, ending: Ending, timeout: float) -> None:
        """The last checkpoint, the rest of the final metrics and the farewell share one round trip."""
        setup, x, assessor = self._setup, self._evaluator.evaluated, self._evaluator.assessor
        assert x is not None
        if assessor is None and setup.layout.schema:
            assessor = assessor_for(setup, self._workers, self._monitor.delivery, x, self.counters.rounds)
            self._workers.run(assessor.fits_exchange(), timeout)
            self._monitor.delivery.settle()
        histograms = assessor.histograms_exchange() if assessor else None
        finish = None if ending.status == "interrupted" else self._finish_exchange(ending, x)
        save = None if self._checkpointer.is_up_to_date else self._checkpointer.exchange(self._monitor.optimum)
        if exchanges := [each for each in (save, histograms, finish) if each]:
            self._workers.run_together(exchanges, timeout)
        self._assessment = assessor.assessment(self._plan.test) if assessor else Assessment()
        if lacking := self._assessment.lacking:
            cause = f"no final figures came from {listing(map(repr, lacking))}, being silent or of an older proxfed"
            self._emit(Noted("warning", f"{cause}; the summary has none for all sites together"))

    def _finish_exchange(self, ending: Ending, x: Floats) -> Exchange:
        """It brings the model to a site that does not hold it."""
        workers, everyone = self._workers, np.arange(self._setup.problem.n)
        lacking = set((self._method.held.lacking(x, everyone) if workers.are_compact else everyone).tolist())
        models = np.broadcast_to(self._final_model(), (len(everyone), self._setup.problem.d))

        def request(clients: list[int]) -> Finish:
            return Finish(ending.status, models[clients[0]] if workers.are_sites and clients[0] in lacking else EMPTY)

        def conclude(total: Total) -> None:
            if workers.are_sites and (missed := np.setdiff1d(everyone, total.clients).tolist()):
                self._emit(
                    Noted("warning", f"the final model did not reach {workers.title(missed)}; pass on model.npz")
                )

        return Exchange(request, conclude=conclude, kind="finish")
