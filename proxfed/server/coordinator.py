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
from proxfed.checkpoint.recovery import RetryBudget, UnusablePart
from proxfed.config.schema import Config
from proxfed.errors import InputError, ProxfedError, RunError
from proxfed.events import Emit, Finished, Joined, Noted, Warned
from proxfed.server.evaluation.stopping import Ending
from proxfed.server.membership.dispatcher import Dispatcher
from proxfed.server.membership.failure_detector import Abandoned, Departure, FailureDetector
from proxfed.server.plan import Plan
from proxfed.server.setup.forecast import traffic_per_round
from proxfed.server.setup.steps import Setup, set_up
from proxfed.server.setup.warnings import setup_warnings
from proxfed.server.training import Training
from proxfed.server.workers import Restart, Workers
from proxfed.transport.links import Links


def serve(plan: Plan, links: Links, emit: Emit, interrupted: Callable[[], bool]) -> None:
    """Lead one run. However it goes, the last event is `Finished`."""
    engine = _Engine(plan, links, emit, interrupted)
    try:
        # `Stopping` tells a diverging run by its values, so overflow needs no warning.
        with np.errstate(all="ignore"):
            finished = engine.run()
    except Exception as error:
        known = error if isinstance(error, ProxfedError) else RunError(f"the server failed with {error!r}")
        finished = Finished("failed", str(known), error=known)
    if plan.open_to_sites and finished.status in ("failed", "diverged"):
        engine.workers.board.dismiss_all(finished.reason)
    emit(finished)


def _least_revision(config: Config) -> int:
    """A worker that predates these keys would pass over them, and one that lacks the method would end the run."""
    if config.algorithm.batch_size or config.model.other_loss or config.references():
        return 3
    if config.algorithm.schedule != "constant":
        return 2
    of_keys = int(config.wire.bits != 64 or config.algorithm.anderson > 0)
    return max(of_keys, registry.SINCE_REVISION.get(config.algorithm.name, 0))


class _Engine:
    def __init__(self, plan: Plan, links: Links, emit: Emit, interrupted: Callable[[], bool]) -> None:
        self._emit, self._interrupted = emit, interrupted
        # The newest comes first.
        self._checkpoints = [Checkpoint.from_bytes(content) for content in plan.checkpoints]
        counted = [checkpoint.tally.ledger.totals.wire_bytes for checkpoint in self._checkpoints]
        self._plan = replace(plan, checkpoints=(), earlier_wire_bytes=max([plan.earlier_wire_bytes, *counted]))
        board = Dispatcher(links, plan.clients, plan.open_to_sites, emit)
        board.seats.least_revision = _least_revision(plan.config)
        self.workers = Workers(board, FailureDetector(board, plan.config.runtime.drop_after, emit, interrupted))
        if self._checkpoints:
            board.seats.departed.update(self._checkpoints[0].departed)
            self.workers.vigil.may_drop = True
        self._warned: set[str] = set()
        # The latest training that got under way.
        self._latest: Training | None = None
        emit(Joined("server", socket.gethostname(), os.getpid()))

    def _prepare(self, checkpoint: Checkpoint | None) -> Setup:
        setup = set_up(self._plan, self.workers, checkpoint)
        self._emit(setup.prepared())
        for warning in setup_warnings(self._plan, setup):
            if warning not in self._warned:
                self._warned.add(warning)
                self._emit(Warned(warning))
        return setup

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

    def _recover_until_the_end(self) -> Ending:
        patience, skipped = RetryBudget(), 0
        while True:
            try:
                usable = self._checkpoints[skipped:]
                setup = self._prepare(usable[0] if usable else None)
                training = Training(self._plan, setup, self.workers, usable, self._emit)
                training.begin()
                self._checkpoints, self._latest, skipped = usable, training, 0
                return training.run(self._interrupted)
            except Departure:
                continue
            except Restart as restart:
                patience.allow_restart(str(restart), self._latest.tally.rounds if self._latest else 0)
                self._emit(Noted("restart", f"{restart}; going back to the last checkpoint"))
            except UnusablePart as part:
                skipped = self._fall_back(part, skipped)

    def _fall_back(self, part: UnusablePart, skipped: int) -> int:
        """How many of the checkpoints to skip now."""
        board, round = self.workers.board, self._checkpoints[skipped].tally.rounds
        problem = f"its part of the checkpoint of round {round} {part.problem}"
        earlier = self._checkpoints[skipped + 1 :]
        # The checkpoint of the very start needs no part, so it would hide that a folder is the wrong one.
        if earlier and (earlier[0].parts or part.is_damaged):
            self._emit(Warned(f"{board.seats.title(part.seat.clients)}: {problem}; falling back on the earlier one"))
            return skipped + 1
        # The others' progress is not thrown away for what may be a mistyped folder.
        board.send_away(part.seat, InputError(f"{problem}; it needs the state folder that it had then"))
        return 0
