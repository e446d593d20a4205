"""A run from start to end, as the server leads it."""

import os
import socket
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from proxfed.arrays import Floats
from proxfed.errors import ProxfedError, RunError
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.ledger import Ledger
from proxfed.protocol.setup_messages import pack_start
from proxfed.server.events import Emit, Finished, Joined, Progress, Quality, Warned
from proxfed.server.monitor import Monitor, next_evaluation
from proxfed.server.plan import Plan
from proxfed.server.rounds import Rounds
from proxfed.server.setup import Setup, set_up, warnings
from proxfed.server.stopping import Ending, Stopping
from proxfed.server.workers import Links, Workers

_PROGRESS_SECONDS = 0.1


def prepare(plan: Plan, links: Links, emit: Emit) -> tuple[Setup, Workers]:
    emit(Joined("server", socket.gethostname(), os.getpid()))
    workers = Workers(links, plan.clients)
    workers.greet(emit)
    setup = set_up(plan, workers)
    emit(setup.prepared())
    for warning in warnings(plan, setup):
        emit(Warned(warning))
    return setup, workers


def serve(plan: Plan, links: Links, emit: Emit, interrupted: Callable[[], bool]) -> None:
    """Lead one run. However it goes, the last event is `Finished`."""
    try:
        # `Stopping` tells a diverging run by its values, so overflow needs no warning.
        with np.errstate(all="ignore"):
            finished = _Training(plan, *prepare(plan, links, emit), emit).run(interrupted)
    except Exception as error:
        known = error if isinstance(error, ProxfedError) else RunError(f"the server failed with {error!r}")
        finished = Finished("failed", str(known), error=known)
    emit(finished)


class _Training:
    def __init__(self, plan: Plan, setup: Setup, workers: Workers, emit: Emit) -> None:
        config = plan.config
        self._setup, self._links, self._emit, self._every = setup, workers.links, emit, config.monitor.every
        self._ledger, self._monitor = Ledger(), Monitor(setup, workers)
        self._stopping = Stopping(config.stop, setup.broken_condition)
        self._rounds = Rounds(setup.method.server(setup.problem, setup.parameters), config.seed, workers, self._ledger)
        self._train_seconds = self._monitor_seconds = 0.0
        start = pack_start(config.seed, setup.method.name, setup.problem, setup.parameters)
        workers.ask_all(pb.ToWorker(start=start), "done")
        totals = self._ledger.totals
        totals.setup_bytes = self._links.wire_bytes
        if config.stop.rel_error is not None:
            doubt = self._monitor.find_optimum()
            totals.monitor_bytes = self._links.wire_bytes - totals.setup_bytes
            if setup.problem.mu and doubt > config.stop.rel_error:
                emit(
                    Warned(
                        f"x* itself is certain only to a rel_error of {doubt:.1g}, so the target may be out of reach"
                    )
                )

    def run(self, interrupted: Callable[[], bool]) -> Finished:
        try:
            ending = self._train(interrupted)
            self._rounds.finish()
        finally:
            self._report()
        return Finished(*ending, model=self._setup.layout.arrays(self._model()))

    def _train(self, interrupted: Callable[[], bool]) -> Ending:
        # Divergence is judged against the start, so parameters without a proof are evaluated there in any case.
        due = next_evaluation(0, 0) if self._every == 0 and not self._setup.broken_condition else 0
        reported = time.perf_counter()
        while True:
            done = self._rounds.done
            limit = self._stopping.limit(done, self._train_seconds + self._monitor_seconds, self._ledger.totals)
            ending = Ending("interrupted", "stopped on request") if interrupted() else limit
            if ending or done >= due:
                quality, due = self._evaluate(), next_evaluation(done, self._every)
                if ending := self._stopping.judge(done, quality, at_limit=bool(limit)) or ending:
                    if ending.status == "limit" and (warning := self._stopping.missed(quality)):
                        self._emit(Warned(warning))
                    return ending
            started = time.perf_counter()
            finite = self._rounds.play()
            now = time.perf_counter()
            self._train_seconds += now - started
            if not finite:
                self._evaluate()
                return self._stopping.diverged("a client's values are no longer finite")
            if now - reported >= _PROGRESS_SECONDS:
                self._report()
                reported = now

    def _model(self) -> Floats:
        return self._setup.layout.canonical(self._rounds.half.model())

    def _evaluate(self) -> Quality:
        started, before = time.perf_counter(), self._links.wire_bytes
        quality = self._monitor.evaluate(self._model())
        self._ledger.totals.monitor_bytes += self._links.wire_bytes - before
        self._monitor_seconds += time.perf_counter() - started
        self._report(quality)
        return quality

    def _report(self, quality: Quality | None = None) -> None:
        rounds, totals = self._rounds, replace(self._ledger.totals, wire_bytes=self._links.wire_bytes)
        self._emit(
            Progress(rounds.done, rounds.local_steps, self._train_seconds, self._monitor_seconds, totals, quality)
        )
