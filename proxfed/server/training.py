"""The loop of rounds, evaluations and checkpoints, from the start or from a checkpoint."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from proxfed.arrays import Floats
from proxfed.checkpoint import recovery
from proxfed.checkpoint.format import Checkpoint, Counters
from proxfed.errors import listing
from proxfed.events import (
    Assessment,
    Checkpointed,
    ClientTraffic,
    Emit,
    Finished,
    Noted,
    Progress,
    Quality,
    Rewound,
    Warned,
)
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import pack
from proxfed.protocol.setup_messages import pack_start
from proxfed.sampling.keyed import load_kernels
from proxfed.server.evaluation.final_metrics import Assessor
from proxfed.server.evaluation.monitor import Monitor, evaluation_rounds
from proxfed.server.evaluation.personal import PersonalMonitor, personal_arrays
from proxfed.server.evaluation.stopping import Ending, Stopping
from proxfed.server.exchange import Exchange
from proxfed.server.plan import Plan
from proxfed.server.rounds import Rounds
from proxfed.server.setup.steps import Setup
from proxfed.server.workers import Workers
from proxfed.user_code import short

_PROGRESS_SECONDS = 0.1
# Checkpoints are spaced at least this many times their own duration apart, which holds them under 5% of a run.
_CHECKPOINT_SPACING = 40
# At its end a run does not wait for ever for somebody who has gone, even without a round_timeout.
_LAST_WAIT_SECONDS = 60.0


class Training:
    def __init__(self, plan: Plan, setup: Setup, workers: Workers, checkpoints: list[Checkpoint], emit: Emit) -> None:
        """Goes on from the first of `checkpoints`, if there is one, and keeps that list up to date."""
        self._plan, self._config, self._setup, self._workers = plan, plan.config, setup, workers
        self._checkpoints, self._emit = checkpoints, emit
        self.tally = copy.deepcopy(checkpoints[0].tally) if checkpoints else Counters()
        # Without a proof, values that are not finite may be an honest site's.
        strict = plan.open_to_sites and not (setup.broken_condition or setup.layout.network)
        self.tally.ledger.enrol(workers.board.seats.remaining(), len(plan.clients))
        self._exchange = Exchange(setup, self.tally.ledger)
        self._rounds = Rounds(plan, self._exchange, workers, self.tally, emit, strict)
        self._monitor = (PersonalMonitor if setup.method.personal else Monitor)(setup, workers, strict)
        self._solves_the_common_problem = not setup.departed and not setup.method.personal
        if plan.config.stop.rel_error is not None and self._solves_the_common_problem:
            self._monitor.optimum = plan.optimum
        vanishes = setup.method.exact and plan.config.gradient_can_vanish
        stop = plan.config.stop if vanishes else plan.config.stop.without_a_vanishing_gradient()
        self._stopping = Stopping(stop, setup.broken_condition, self.tally.trend, not plan.config.gradient_can_vanish)
        self._checkpoint_seconds, self._saved_round = 0.0, -1
        self._assessment = Assessment()

    def begin(self) -> None:
        setup, totals = self._setup, self.tally.ledger.totals
        load_kernels()
        start = pack_start(self._config.seed, setup.method.name, setup.problem, setup.parameters)
        start.compressor = short(self._config.wire.compressor or "")
        self._workers.tell_all(pb.ToWorker(start=start))
        if self._checkpoints:
            self._restore(self._checkpoints[0])
            totals.recovery_bytes += self._wire_bytes() - totals.wire_bytes
        else:
            totals.setup_bytes = self._wire_bytes()
        self._workers.board.wasted_bytes = 0
        if self._config.stop.rel_error is not None and self._monitor.optimum is None:
            with self._counted_as("monitor_bytes"):
                doubt = self._monitor.find_optimum()
            if doubt > self._config.stop.rel_error:
                self._emit(
                    Warned(f"x* itself is certain only to a rel_error of {doubt:.1g}; the target may be out of reach")
                )
        if self._saved_round < 0:
            self._save(at_the_very_start=not self._checkpoints)
        self._workers.vigil.may_drop = True

    def run(self, interrupted: Callable[[], bool]) -> Ending:
        ending = self._loop(interrupted)
        if ending.status != "diverged":
            timeout = self._config.runtime.round_timeout or _LAST_WAIT_SECONDS
            # Whoever leaves now has done all that was needed.
            self._workers.vigil.may_drop = False
            if self._saved_round != self.tally.rounds:
                self._save(timeout=timeout)
            if self._setup.layout.schema:
                self._assess(timeout)
            if ending.status != "interrupted":
                self._finish(ending, timeout)
        return ending

    def model(self) -> Floats:
        return self._setup.layout.canonical(self._exchange.half.model())

    def models(self) -> Floats:
        """The model or, where each client has its own, a row for each."""
        personal = self._exchange.half.personal_models()
        return self.model() if personal is None else self._setup.layout.canonical(personal)

    def finished(self, ending: Ending) -> Finished:
        ledger, setup = self.tally.ledger, self._setup
        personal = personal_arrays(setup.layout, setup.problem.names, self.models()) if setup.method.personal else {}
        return Finished(
            *ending,
            model=setup.layout.arrays(self.model()) | personal,
            optimum=self._monitor.optimum if self._solves_the_common_problem else None,
            edges=ledger.edge_table(self._plan.clients),
            clients=tuple(ClientTraffic(name, **each) for name, each in ledger.client_table(self._plan.clients)),
            assessment=self._assessment,
        )

    def report(self, quality: Quality | None = None) -> None:
        tally = self.tally
        self._settle_counts()
        totals, seconds = replace(tally.ledger.totals), (tally.train_seconds, tally.monitor_seconds)
        self._emit(Progress(tally.rounds, tally.local_steps, *seconds, totals, quality, tally.compute_seconds))

    def _loop(self, interrupted: Callable[[], bool]) -> Ending:
        tally, runtime = self.tally, self._config.runtime
        # Divergence shows in the trend, so parameters without a proof are watched in any case.
        every = self._config.monitor.every or ("auto" if self._setup.broken_condition else 0)
        due = next(schedule := evaluation_rounds(every, tally.rounds))
        reported = saved = time.perf_counter()
        while True:
            limit = self._stopping.limit(tally.rounds, tally.train_seconds + tally.monitor_seconds, tally.ledger.totals)
            if limit or tally.rounds >= due:
                quality = self._evaluate()
                if ending := self._stopping.judge(tally.rounds, quality, at_limit=bool(limit)) or limit:
                    if ending.status == "limit" and (warning := self._stopping.missed(quality)):
                        self._emit(Warned(warning))
                    elif ending.status == "converged" and tally.rounds == 0:
                        self._emit(Warned("x0 meets the target already; if the data's values are tiny, lower it"))
                    return ending
                while due <= tally.rounds:
                    due = next(schedule)
            elif interrupted():
                # This evaluation is only shown. If it could end the run, the result would depend on the moment.
                self._evaluate()
            if interrupted():
                return Ending("interrupted", "stopped on request")
            started = time.perf_counter()
            finite = self._rounds.play()
            now = time.perf_counter()
            tally.train_seconds += now - started
            if not finite:
                self._evaluate()
                return self._stopping.diverged("the values sent are no longer finite")
            if now - reported >= _PROGRESS_SECONDS:
                self.report()
                reported = now
            if now - saved >= self._checkpoint_interval():
                self._save(timeout=runtime.round_timeout)
                saved = time.perf_counter()

    def _checkpoint_interval(self) -> float:
        seconds = self._config.runtime.checkpoint_seconds
        if not seconds:
            return math.inf if seconds is None else 0.0
        return max(seconds, _CHECKPOINT_SPACING * self._checkpoint_seconds)

    def _evaluate(self) -> Quality:
        started = time.perf_counter()
        with self._counted_as("monitor_bytes"):
            quality = self._monitor.evaluate(self.models(), self._config.runtime.round_timeout)
        self.tally.monitor_seconds += time.perf_counter() - started
        self.report(quality)
        return quality

    def _assess(self, timeout: float) -> None:
        started = time.perf_counter()
        with self._counted_as("monitor_bytes"):
            self._assessment = Assessor(self._setup, self._workers, self.models(), timeout).assess(self._plan.test)
        self.tally.monitor_seconds += time.perf_counter() - started
        if lacking := self._assessment.lacking:
            cause = f"no final figures came from {listing(map(repr, lacking))}, being silent or of an older proxfed"
            self._emit(Noted("warning", f"{cause}; the summary has none for all sites together"))

    def _save(self, at_the_very_start: bool = False, timeout: float | None = None) -> None:
        started, earlier = time.perf_counter(), self._checkpoints
        try:
            with self._counted_as("recovery_bytes"):
                # At the very start the clients' state follows from `Start`, so there is nothing to ask for.
                parts = (
                    {} if at_the_very_start else recovery.collect_parts(self._workers, self._rounds, earlier, timeout)
                )
        except recovery.NoCheckpoint as error:
            fallback = f"that of round {earlier[0].tally.rounds} stands"
            self._emit(Warned(f"no checkpoint at round {self.tally.rounds}, because {error}; {fallback}"))
        else:
            self.report()
            checkpoint = Checkpoint(
                serial=earlier[0].serial + 1 if earlier else 0,
                config=self._config.as_used(),
                agreement=self._setup.agreement,
                departed=sorted(self._workers.board.seats.departed),
                parameters=self._setup.parameters,
                optimum=self._monitor.optimum,
                tally=copy.deepcopy(self.tally),
                model=self._exchange.half.model().copy(),
                server=self._exchange.state(),
                parts=parts,
            )
            keep = tuple(each.serial for each in earlier[:1])
            self._emit(Checkpointed(self.tally.rounds, checkpoint.serial, checkpoint.to_bytes(), keep))
            earlier[:], self._saved_round = [checkpoint, *earlier[:1]], self.tally.rounds
            self._checkpoint_seconds = time.perf_counter() - started
        self.tally.monitor_seconds += time.perf_counter() - started

    def _restore(self, checkpoint: Checkpoint) -> None:
        after_departure = set(checkpoint.departed) != self._workers.board.seats.departed
        if checkpoint.parts:
            recovery.restore_parts(self._workers, checkpoint, after_departure)
        if after_departure:
            self.tally.trend.forget()
            self.tally.ledger.received = {}
        else:
            self._exchange.restore(checkpoint.server)
            self._monitor.optimum = None if self._config.stop.rel_error is None else checkpoint.optimum
            self._saved_round = self.tally.rounds
        self._emit(Rewound(self.tally.rounds, self.tally.train_seconds + self.tally.monitor_seconds))

    def _finish(self, ending: Ending, timeout: float) -> None:
        """Deliver the last confirmations and, to sites that joined, the model."""
        workers, to_sites = self._workers, self._plan.open_to_sites
        frames, problem = (
            self._rounds.frames(workers.hosted, finish=pb.Finish(status=ending.status)),
            self._setup.problem,
        )
        if to_sites:
            models = np.broadcast_to(self.models(), (problem.n, problem.d))
            for seat, (client,) in workers.hosted.items():
                frames[seat].finish.x.CopyFrom(pack(models[client]))
        with self._counted_as("setup_bytes"):
            missed = workers.hosted.keys() - workers.part(frames, timeout)
        if missed and to_sites:
            whom = workers.board.seats.title(sorted(client for seat in missed for client in seat.clients))
            self._emit(Noted("warning", f"the final model did not reach {whom}; pass on model.npz"))

    def _wire_bytes(self) -> int:
        return self._plan.earlier_wire_bytes + self._workers.board.links.wire_bytes

    def _settle_counts(self) -> None:
        totals, board = self.tally.ledger.totals, self._workers.board
        totals.wire_bytes = self._wire_bytes()
        totals.recovery_bytes += board.wasted_bytes
        board.wasted_bytes = 0

    @contextmanager
    def _counted_as(self, account: str) -> Iterator[None]:
        totals, board = self.tally.ledger.totals, self._workers.board
        before = self._wire_bytes() - board.wasted_bytes
        try:
            yield
        finally:
            setattr(totals, account, getattr(totals, account) + self._wire_bytes() - board.wasted_bytes - before)
