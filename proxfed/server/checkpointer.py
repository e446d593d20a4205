"""Makes a run's checkpoints, and goes back to one."""

import copy
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxfed.arrays import EMPTY, Floats
from proxfed.checkpoint import recovery
from proxfed.checkpoint.format import Checkpoint, Counters, Outlook, Trend
from proxfed.checkpoint.history import History
from proxfed.config.schema import Config
from proxfed.events import Emit, Rewound, Warned
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.ledger import Communication
from proxfed.protocol.messages import Shard
from proxfed.protocol.sparse_wire import SparseWire
from proxfed.server.held_model import HeldModel
from proxfed.server.method_server import MethodServer
from proxfed.server.setup.steps import Setup
from proxfed.server.worker_pool import WorkerPool


class _BeforeEvaluation(NamedTuple):
    rounds: int
    totals: Communication
    trend: Trend
    outlook: Outlook
    held: HeldModel


class Checkpointer:
    """A checkpoint has the run as it was before its round's evaluation, which a resumed run makes again."""

    def __init__(
        self,
        config: Config,
        setup: Setup,
        workers: WorkerPool,
        method: MethodServer,
        counters: Counters,
        history: History,
        emit: Emit,
        report: Callable[[], None],
    ) -> None:
        self._config, self._setup, self._workers, self._method = config, setup, workers, method
        self._counters, self._history, self._emit, self._report = counters, history, emit, report
        self._saved_round = -1
        self._before: _BeforeEvaluation | None = None

    @property
    def is_up_to_date(self) -> bool:
        return self._saved_round == self._counters.rounds

    def before_evaluation(self) -> None:
        counters = self._counters
        if self._before is None or self._before.rounds != counters.rounds:
            copies = replace(counters.ledger.totals), replace(counters.trend), copy.deepcopy(counters.outlook)
            self._before = _BeforeEvaluation(counters.rounds, *copies, self._method.held)

    def save(self, optimum: Floats | None, timeout: float | None = None) -> None:
        if self._history.usable:
            self._workers.run(self.exchange(optimum), timeout)
        else:
            # At the very start the clients' state follows from `Start`, so there is nothing to ask for.
            self._store({}, optimum, time.perf_counter())

    def exchange(self, optimum: Floats | None) -> Exchange:
        started, earlier = time.perf_counter(), self._history.usable

        def give_up(cause: str) -> None:
            fallback = f"that of round {earlier[0].counters.rounds} stands"
            self._emit(Warned(f"no checkpoint at round {self._counters.rounds}, because {cause}; {fallback}"))

        return recovery.save_exchange(
            self._workers, earlier, lambda shards: self._store(shards, optimum, started), give_up
        )

    def restore(self, checkpoint: Checkpoint) -> bool:
        """Whether all goes on as it was. With other clients the method starts anew, from the checkpoint's model.

        Newcomers change the functions' units and even their columns, so that no control variate is of use then.
        """
        counters, newcomers = self._counters, checkpoint.newcomers(self._workers.positions)
        starts_anew = bool(newcomers) or checkpoint.departed != self._workers.departed
        if starts_anew:
            counters.trend.forget()
            counters.outlook = Outlook(counters.rounds, counters.outlook.spent_bytes)
            counters.ledger.received = {}
        else:
            self._method.load(checkpoint.server)
            self._saved_round = counters.rounds
        if checkpoint.shards and not newcomers:
            held = self._method.held.vector if self._workers.are_compact and not starts_anew else EMPTY
            shared = wire.model if isinstance(wire := self._method.wire, SparseWire) and not starts_anew else EMPTY
            recovery.restore_shards(self._workers, checkpoint, starts_anew, held, shared)
        self._emit(Rewound(counters.rounds, counters.train_seconds + counters.monitor_seconds))
        return not starts_anew

    def _store(self, shards: dict[int, Shard], optimum: Floats | None, started: float) -> None:
        self._report()
        counters, held, setup = copy.deepcopy(self._counters), self._method.held, self._setup
        if (before := self._before) and before.rounds == counters.rounds:
            counters.trend, counters.outlook, held = before.trend, before.outlook, before.held
            totals, then = counters.ledger.totals, before.totals
            totals.total_bytes, totals.total_frames, totals.round_trips = (
                then.total_bytes,
                then.total_frames,
                then.round_trips,
            )
        model, is_spent = self._method.model(), held.rounds < counters.rounds and not counters.outlook.is_promising
        server = self._method.save(HeldModel() if held.vector.ndim > 1 or (setup.layout.network and is_spent) else held)
        checkpoint = Checkpoint(
            serial=self._history.next_serial,
            config=self._config.as_used(),
            agreement=setup.agreement,
            departed=self._workers.departed,
            parameters=setup.parameters,
            optimum=optimum,
            counters=counters,
            model=server["x"] if np.array_equal(server.get("x", EMPTY), model) else self._method.lasting_model(),
            server=server,
            shards=shards,
            start=None if np.array_equal(setup.problem.x0, setup.agreement.x0) else setup.problem.x0,
        )
        self._history.add(checkpoint, started)
        self._saved_round = counters.rounds
