"""Brings a model to the clients that are to measure it, unless they hold it."""

from collections.abc import Callable

import numpy as np

from proxfed.algorithms.problem import Round
from proxfed.arrays import EMPTY, Floats, Ints
from proxfed.protocol.sparse_wire import SparseWire
from proxfed.server.held_model import HeldModel
from proxfed.server.method_server import MethodServer
from proxfed.server.worker_pool import WorkerPool


class ModelDelivery:
    def __init__(self, method: MethodServer, workers: WorkerPool) -> None:
        self._method, self._workers = method, workers

    def held(self, since: int) -> Floats | None:
        """The clients' model, if it may be returned and was the method's after at least so many rounds."""
        held = self._method.held
        if isinstance(self._method.wire, SparseWire):
            # Its model is newer, and cheap to bring to all.
            return None
        return held.vector if held.is_feasible and held.rounds >= since and self._is_whole(held) else None

    def send(self, x: Floats, clients: Ints, rounds: int = HeldModel().rounds) -> Callable[[list[int]], Floats]:
        """What a request must carry for a worker's clients, which hold x from then on. It may have a row for each."""
        held, lacks = self._method.held, np.zeros(self._method.algorithm.problem.n, dtype=bool)
        lacks[held.lacking(x, clients) if self._workers.are_compact else clients] = True
        is_feasible = held.is_feasible or x is not held.vector or np.array_equal(x, self._method.model())
        self._method.held = held.after(x, clients, rounds, is_feasible)
        return lambda own: EMPTY if not lacks[own].any() else x if x.ndim == 1 else x[own]

    def for_estimate(self, x: Floats, clients: Ints, round: Round) -> Callable[[list[int]], Floats] | None:
        """The same for x, or for any model that is as good for an estimate. None stands for each client's wire's."""
        held, rounds, is_compact = self._method.held, round.draws.round - 1, self._workers.are_compact
        is_fresh = held.rounds == rounds and self._is_whole(held)
        if is_fresh and not len(held.lacking(held.vector, clients)):
            return self.send(held.vector, clients, rounds)
        if is_compact and len(clients) <= len(round.cohort) and self._method.wire.models([0]) is not None:
            return None
        return self.send(held.vector if is_fresh else x, clients, rounds)

    def as_update(self, x: Floats, clients: list[int]) -> bytes | None:
        """What may be sent in place of x, if that is the shared model of the sparse wire."""
        wire = self._method.wire
        return wire.update_for(clients) if isinstance(wire, SparseWire) and x is wire.model else None

    def _is_whole(self, held: HeldModel) -> bool:
        """Where each client has a model of its own, their mean does not stand for them."""
        return held.vector.ndim > 1 or self._method.personal_models() is None

    def settle(self) -> None:
        """After a round trip. There is no telling what a silent worker holds."""
        if self._workers.has_silent:
            self._method.held = HeldModel()
