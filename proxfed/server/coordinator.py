"""A run from start to end, as the server leads it.

There is one way to recover, whatever was lost: set everything up again, and go on from the last checkpoint. Since
randomness is keyed, the rounds that are played again give the same bits.
"""

import os
import socket
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from proxfed.algorithms import registry
from proxfed.checkpoint.format import Checkpoint
from proxfed.checkpoint.history import History
from proxfed.config.study_rules import is_a_study
from proxfed.errors import ProxfedError, RunError
from proxfed.events import Emit, Finished, Joined, Noted, Warned
from proxfed.memory import shortage
from proxfed.protocol.exchange import Declined
from proxfed.protocol.messages import COMPACT_REVISION, SECURE_REVISION, STUDY_REVISION
from proxfed.server.evaluation.coefficient_check import is_checked
from proxfed.server.evaluation.stopping import Ending
from proxfed.server.membership.attendance import Attendance
from proxfed.server.membership.dispatcher import Dispatcher
from proxfed.server.membership.failure_detector import Abandoned, Departure, FailureDetector
from proxfed.server.membership.registry import WorkerRegistry
from proxfed.server.membership.retry_budget import RetryBudget
from proxfed.server.plan import Plan
from proxfed.server.secure_pool import SecurePool
from proxfed.server.setup.forecast import traffic_per_round
from proxfed.server.setup.steps import Setup, set_up
from proxfed.server.setup.warnings import setup_warnings
from proxfed.server.training import Training
from proxfed.server.wire_accounts import WireAccounts
from proxfed.server.worker_pool import Restart, WorkerPool
from proxfed.transport.links import Links


def serve(plan: Plan, links: Links, emit: Emit, interrupted: Callable[[], bool]) -> None:
    """Lead one run. However it goes, the last event is `Finished`."""
    coordinator = _Coordinator(plan, links, emit, interrupted)
    try:
        # `Stopping` tells a diverging run by its values, so overflow needs no warning.
        with np.errstate(all="ignore"):
            finished = coordinator.run()
    except Exception as error:
        cause = shortage(error) or repr(error)
        known = error if isinstance(error, ProxfedError) else RunError(f"the server failed with {cause}")
        finished = Finished("failed", str(known), error=known)
    if coordinator.attendance:
        coordinator.attendance.report()
    if plan.open_to_sites and finished.status in ("failed", "diverged"):
        coordinator.dismiss_all(finished.reason)
    emit(finished)


def _least_revision(plan: Plan) -> int:
    """A worker that predates these keys would pass over them, and one that lacks the method would end the run."""
    config, method = plan.config, plan.method()
    of_keys = (
        3 if config.algorithm.batch_size or config.model.other_loss or config.references() else config.wire.bits != 64
    )
    if config.privacy.secure:
        return SECURE_REVISION
    if is_a_study(config):
        return STUDY_REVISION
    if config.algorithm.is_auto:
        return registry.since_revision("newton")
    if config.model.task or config.wire.density:
        return COMPACT_REVISION
    return max(int(of_keys), registry.since_revision(method.name), method.least_revision(method.parse(plan.options())))


def _note_changes(known: WorkerRegistry, checkpoint: Checkpoint, emit: Emit) -> None:
    changes = (
        ("arrival", "taking on {}, from the present model", checkpoint.newcomers(known.remaining())),
        ("departure", "going on without {}, as data.sites says", sorted(known.departed - set(checkpoint.departed))),
    )
    for event, message, clients in changes:
        if clients:
            names = tuple(known.names[client] for client in clients)
            emit(Noted(event, message.format(known.title(clients)), names, checkpoint.counters.rounds))


class _Coordinator:
    def __init__(self, plan: Plan, links: Links, emit: Emit, interrupted: Callable[[], bool]) -> None:
        self._emit, self._interrupted, self._plan = emit, interrupted, replace(plan, checkpoints=())
        self._history = History(plan.checkpoints, plan.config.runtime.checkpoint_seconds, emit)
        newest = self._history.newest
        known = WorkerRegistry(plan.clients, plan.open_to_sites, _least_revision(plan), plan.departed(newest))
        self.attendance = Attendance(links, known, emit) if plan.config.data.sites else None
        dispatcher = Dispatcher(links, known, emit, self.attendance)
        detector = FailureDetector(known, dispatcher, plan.config.runtime, emit, interrupted)
        counted = (checkpoint.counters.ledger.totals.wire_bytes for checkpoint in self._history.usable)
        self._accounts = WireAccounts(dispatcher, max([plan.earlier_wire_bytes, *counted]))
        parts = known, dispatcher, detector, self._accounts
        self._workers = SecurePool(*parts, plan.roster) if plan.roster else WorkerPool(*parts)
        self.dismiss_all = dispatcher.dismiss_all
        self._workers.allow_departures(newest is not None)
        self._warned: set[str] = set()
        # The latest training that got under way.
        self._latest: Training | None = None
        emit(Joined("server", socket.gethostname(), os.getpid()))
        if newest:
            _note_changes(known, newest, emit)

    def run(self) -> Finished:
        if self._plan.only_check:
            return Finished("limit", "checked", forecast=traffic_per_round(self._prepare(None), self._plan.config.seed))
        try:
            ending = self._recover_until_the_end()
        except Abandoned:
            ending = Ending("interrupted", "stopped on request, while waiting")
        finally:
            if self._latest:
                self._latest.report()
        return self._latest.finished(ending) if self._latest else Finished(*ending)

    def _prepare(self, checkpoint: Checkpoint | None) -> Setup:
        self._accounts.begin_setup()
        setup = set_up(self._plan, self._workers, checkpoint)
        self._emit(setup.prepared())
        is_examined = self._plan.config.model.inference or is_checked(self._plan.config, setup, self._workers)
        for warning in setup_warnings(self._plan, setup, is_examined):
            if warning not in self._warned:
                self._warned.add(warning)
                self._emit(Warned(warning))
        return setup

    def _recover_until_the_end(self) -> Ending:
        retries = RetryBudget()
        while True:
            try:
                setup = self._prepare(self._history.newest)
                training = Training(self._plan, setup, self._workers, self._history, self._accounts, self._emit)
                training.begin()
                self._history.forget_skipped()
                self._latest = training
                return training.run(self._interrupted)
            except Departure:
                continue
            except Restart as restart:
                retries.allow_restart(str(restart), self._latest.counters.rounds if self._latest else 0)
                self._emit(Noted("restart", f"{restart}; going back to the last checkpoint"))
            except Declined as shard:
                self._fall_back(shard)

    def _fall_back(self, shard: Declined) -> None:
        newest = self._history.usable[0]
        problem = f"its shard of the checkpoint of round {newest.counters.rounds} {shard.problem}"
        if self._history.fall_back(shard.damaged):
            self._emit(Warned(f"{self._workers.title(shard.clients)}: {problem}; falling back on the earlier one"))
        else:
            # The others' progress is not thrown away for what may be a mistyped folder.
            self._workers.send_away(shard.clients[0], f"{problem}; it needs the state folder that it had then")
