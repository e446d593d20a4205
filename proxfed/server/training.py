"""The loop of rounds, evaluations and checkpoints, from the start or from a checkpoint."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from proxfed.aggregation import reproducible_sum
from proxfed.arrays import EMPTY, Floats
from proxfed.checkpoint import recovery
from proxfed.checkpoint.format import Checkpoint, Counters
from proxfed.checkpoint.history import History
from proxfed.errors import listing
from proxfed.events import Assessment, ClientTraffic, Emit, Finished, Noted, Progress, Quality, Rewound, Warned
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.messages import Finish, Start
from proxfed.sampling import keyed
from proxfed.server.evaluation.final_metrics import Assessor
from proxfed.server.evaluation.monitor import Monitor, evaluation_rounds
from proxfed.server.evaluation.personal import PersonalMonitor, personal_arrays
from proxfed.server.evaluation.stopping import Ending, Stopping
from proxfed.server.method_server import MethodServer
from proxfed.server.plan import Plan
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
        self.counters = copy.deepcopy(history.newest.counters) if history.newest else Counters()
        self.counters.ledger.enrol(workers.positions, len(plan.clients))
        self._totals = self.counters.ledger.totals
        # Without a proof, values that are not finite may be an honest site's.
        strict = plan.open_to_sites and not (setup.broken_condition or setup.layout.network)
        self._method = MethodServer(setup.algorithm, setup.compressor, self.counters.ledger)
        self._rounds = ServerRounds(plan.config, self._method, workers, self.counters, emit, strict)
        self._monitor = (PersonalMonitor if setup.method.personal else Monitor)(setup, workers, strict)
        self._solves_the_common_problem = not setup.departed and not setup.method.personal
        if plan.config.stop.rel_error is not None and self._solves_the_common_problem:
            self._monitor.optimum = plan.optimum
        has_floor = not plan.config.gradient_can_vanish
        self._stopping = Stopping(plan.stop(), setup.broken_condition, self.counters.trend, has_floor)
        self._saved_round, self._assessment = -1, Assessment()

    def begin(self) -> None:
        setup, config, checkpoint = self._setup, self._config, self._history.newest
        keyed.load_kernels()
        reproducible_sum.load_kernels()
        start = Start(
            config.seed, setup.method.name, setup.problem, setup.parameters, short(config.wire.compressor or "")
        )
        self._workers.run(Exchange(lambda _: start))
        if checkpoint:
            self._restore(checkpoint)
        self._accounts.book_the_rest(self._totals, "recovery_bytes" if checkpoint else "setup_bytes")
        if config.stop.rel_error is not None and self._monitor.optimum is None:
            with self._accounts.booked_as(self._totals, "monitor_bytes"):
                doubt = self._monitor.find_optimum()
            if doubt > config.stop.rel_error:
                self._emit(
                    Warned(f"x* itself is certain only to a rel_error of {doubt:.1g}; the target may be out of reach")
                )
        if self._saved_round < 0:
            self._save()
        self._workers.allow_departures(True)

    def run(self, interrupted: Callable[[], bool]) -> Ending:
        ending = self._loop(interrupted)
        if ending.status != "diverged":
            timeout = self._config.runtime.round_timeout or _LAST_WAIT_SECONDS
            # Whoever leaves now has done all that was needed.
            self._workers.allow_departures(False)
            if self._saved_round != self.counters.rounds:
                self._save(timeout)
            if self._setup.layout.schema:
                self._assess(timeout)
            if ending.status != "interrupted":
                self._finish(ending, timeout)
        return ending

    def finished(self, ending: Ending) -> Finished:
        ledger, setup = self.counters.ledger, self._setup
        personal = personal_arrays(setup.layout, setup.problem.names, self._models()) if setup.method.personal else {}
        return Finished(
            *ending,
            model=setup.layout.arrays(setup.layout.canonical(self._method.model())) | personal,
            optimum=self._monitor.optimum if self._solves_the_common_problem else None,
            edges=ledger.edge_table(self._plan.clients),
            clients=tuple(ClientTraffic(name, **each) for name, each in ledger.client_table(self._plan.clients)),
            assessment=self._assessment,
        )

    def report(self, quality: Quality | None = None) -> None:
        counters = self.counters
        self._accounts.settle(self._totals)
        costs = counters.rounds, counters.local_steps, counters.train_seconds, counters.monitor_seconds
        self._emit(Progress(*costs, replace(self._totals), quality, counters.compute_seconds))

    def _loop(self, interrupted: Callable[[], bool]) -> Ending:
        counters = self.counters
        # Divergence shows in the trend, so parameters without a proof are watched in any case.
        every = self._config.monitor.every or ("auto" if self._setup.broken_condition else 0)
        due = next(schedule := evaluation_rounds(every, counters.rounds))
        reported = saved = time.perf_counter()
        while True:
            limit = self._stopping.limit(
                counters.rounds, counters.train_seconds + counters.monitor_seconds, self._totals
            )
            if limit or counters.rounds >= due:
                quality = self._evaluate()
                if ending := self._stopping.judge(counters.rounds, quality, at_limit=bool(limit)) or limit:
                    if ending.status == "limit" and (warning := self._stopping.missed(quality)):
                        self._emit(Warned(warning))
                    elif ending.status == "converged" and counters.rounds == 0:
                        self._emit(Warned("x0 meets the target already; if the data's values are tiny, lower it"))
                    return ending
                while due <= counters.rounds:
                    due = next(schedule)
            elif interrupted():
                # This evaluation is only shown. If it could end the run, the result would depend on the moment.
                self._evaluate()
            if interrupted():
                return Ending("interrupted", "stopped on request")
            started = time.perf_counter()
            finite = self._rounds.play()
            now = time.perf_counter()
            counters.train_seconds += now - started
            if not finite:
                self._evaluate()
                return self._stopping.diverged("the values sent are no longer finite")
            if now - reported >= _PROGRESS_SECONDS:
                self.report()
                reported = now
            if now - saved >= self._history.interval:
                self._save(self._config.runtime.round_timeout)
                saved = time.perf_counter()

    def _models(self) -> Floats:
        """The model or, where each client has its own, a row for each."""
        personal = self._method.personal_models()
        return self._setup.layout.canonical(self._method.model() if personal is None else personal)

    @contextmanager
    def _monitoring(self) -> Iterator[None]:
        started = time.perf_counter()
        with self._accounts.booked_as(self._totals, "monitor_bytes"):
            yield
        self.counters.monitor_seconds += time.perf_counter() - started

    def _evaluate(self) -> Quality:
        with self._monitoring():
            quality = self._monitor.evaluate(self._models(), self._config.runtime.round_timeout)
        self.report(quality)
        return quality

    def _assess(self, timeout: float) -> None:
        with self._monitoring():
            self._assessment = Assessor(self._setup, self._workers, self._models(), timeout).assess(self._plan.test)
        if lacking := self._assessment.lacking:
            cause = f"no final figures came from {listing(map(repr, lacking))}, being silent or of an older proxfed"
            self._emit(Noted("warning", f"{cause}; the summary has none for all sites together"))

    def _save(self, timeout: float | None = None) -> None:
        started, earlier = time.perf_counter(), self._history.usable
        try:
            with self._accounts.booked_as(self._totals, "recovery_bytes"):
                # At the very start the clients' state follows from `Start`, so there is nothing to ask for.
                shards = recovery.collect_shards(self._workers, earlier, timeout) if earlier else {}
        except recovery.NoCheckpoint as error:
            fallback = f"that of round {earlier[0].counters.rounds} stands"
            self._emit(Warned(f"no checkpoint at round {self.counters.rounds}, because {error}; {fallback}"))
        else:
            self.report()
            checkpoint = Checkpoint(
                serial=self._history.next_serial,
                config=self._config.as_used(),
                agreement=self._setup.agreement,
                departed=self._workers.departed,
                parameters=self._setup.parameters,
                optimum=self._monitor.optimum,
                counters=copy.deepcopy(self.counters),
                model=self._method.model().copy(),
                server=self._method.save(),
                shards=shards,
                start=self._setup.problem.x0 if self._setup.departed else None,
            )
            self._history.add(checkpoint, started)
            self._saved_round = self.counters.rounds
        self.counters.monitor_seconds += time.perf_counter() - started

    def _restore(self, checkpoint: Checkpoint) -> None:
        counters, after_departure = self.counters, checkpoint.departed != self._workers.departed
        if checkpoint.shards:
            recovery.restore_shards(self._workers, checkpoint, after_departure)
        if after_departure:
            counters.trend.forget()
            counters.ledger.received = {}
        else:
            self._method.load(checkpoint.server)
            self._monitor.optimum = None if self._config.stop.rel_error is None else checkpoint.optimum
            self._saved_round = counters.rounds
        self._emit(Rewound(counters.rounds, counters.train_seconds + counters.monitor_seconds))

    def _finish(self, ending: Ending, timeout: float) -> None:
        """Deliver the last confirmations and, to sites that joined, the model."""
        to_sites, n = self._workers.are_sites, self._setup.problem.n
        models = np.broadcast_to(self._models(), (n, self._setup.problem.d))
        exchange = Exchange(lambda clients: Finish(ending.status, models[clients[0]] if to_sites else EMPTY))
        with self._accounts.booked_as(self._totals, "setup_bytes"):
            missed = np.setdiff1d(np.arange(n), self._workers.run(exchange, timeout).clients).tolist()
        if missed and to_sites:
            self._emit(
                Noted("warning", f"the final model did not reach {self._workers.title(missed)}; pass on model.npz")
            )
