"""Runs a method's client steps for a worker's clients, batch by batch, and keeps their state between rounds."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from proxfed.algorithms.base import Algorithm, Received, Sent
from proxfed.algorithms.problem import Round
from proxfed.algorithms.records import control_variate
from proxfed.arrays import EMPTY, NOBODY, Floats, Ints, Vectors, batch_size, of_some
from proxfed.models.batch import LocalModels
from proxfed.scratch import LazyTable, Scratch, Stored, Table

# Takes the replies of the clients in these rows, and returns them as the server decodes them.
Send: TypeAlias = Callable[[Ints, Vectors], Vectors]


class Delivery(NamedTuple):
    """A round's broadcast, as the clients in these rows decode it."""

    rows: Ints = NOBODY
    vector: Vectors = EMPTY
    metadata: Floats = EMPTY


class Host(Protocol):
    @property
    def tables(self) -> Sequence[Table]:
        """The clients' state, in the order of a shard."""

    @property
    def variates(self) -> Table | None: ...

    def update(self, round: Round, rows: Ints, delivery: Delivery, send: Send) -> int:
        """The work of the clients who are present. Returns their local steps. An unconfirmed update is forgotten."""

    def commit(self, answer: Vectors) -> None:
        """The server has used the last update's replies."""


class _PendingBatch(NamedTuple):
    # Among the rows of the update.
    places: Ints
    sent: Stored
    # The fields of the state that `client_update` has replaced.
    changed: dict[str, Stored]


class AlgorithmHost:
    """Only one batch's state needs to be in memory at a time."""

    def __init__(self, algorithm: Algorithm[Any, Any], models: LocalModels, scratch: Scratch) -> None:
        self._algorithm, self._models, self._scratch = algorithm, models, scratch
        initial = algorithm.initial_client()
        self._kind, count = type(initial), len(models.ids)
        self._tables = {name: LazyTable(count, values, scratch) for name, values in vars(initial).items()}
        self.tables, self.variates = [*self._tables.values()], self._tables.get(control_variate(initial) or "")
        self._batch_size = batch_size(max(algorithm.problem.d, sum(values.size for values in vars(initial).values())))
        self._pending: list[_PendingBatch] = []
        if (steps := algorithm.prox_steps()) is not None:
            models.proxes.prepare(steps[models.ids], algorithm.problem.x0)

    def update(self, round: Round, rows: Ints, delivery: Delivery, send: Send) -> int:
        self._pending, self._last, local_steps = [], (round, rows, delivery.metadata), 0
        for places, received in self._batches(rows, delivery):
            batch = rows[places]
            state = {name: table.read(batch) for name, table in self._tables.items()}
            replies, steps, new = self._algorithm.client_update(
                self._models.batch(batch), self._kind(**state), received, round
            )
            sent, local_steps = send(batch, replies), max(local_steps, steps)
            if state:
                store = self._scratch.store
                changed = {name: store(values) for name, values in vars(new).items() if values is not state[name]}
                self._pending.append(_PendingBatch(places, store(sent), changed))
        return local_steps

    def commit(self, answer: Vectors) -> None:
        round, rows, metadata = self._last
        while self._pending:
            places, sent, changed = self._pending.pop()
            batch = rows[places]
            unchanged = {name: table.read(batch) for name, table in self._tables.items() if name not in changed}
            state = self._kind(**unchanged, **{name: values.get() for name, values in changed.items()})
            replies = Sent(round, self._models.ids[batch], sent.get(), metadata)
            for name, values in vars(self._algorithm.client_commit(state, replies, of_some(answer, places))).items():
                if values is not unchanged.get(name):
                    self._tables[name].write(batch, values)

    def _batches(self, rows: Ints, delivery: Delivery) -> Iterator[tuple[Ints, Received]]:
        """Places among `rows`. In each batch, either all or none were sent the broadcast."""
        in_delivery = np.full(len(self._models.ids), -1)
        in_delivery[delivery.rows] = np.arange(len(delivery.rows))
        in_delivery = in_delivery[rows]
        for are_recipients in (True, False):
            (places,) = ((in_delivery >= 0) == are_recipients).nonzero()
            for start in range(0, len(places), self._batch_size):
                batch = places[start : start + self._batch_size]
                if not are_recipients:
                    yield batch, Received()
                    continue
                vector = np.asarray(of_some(delivery.vector, in_delivery[batch]))
                yield batch, Received(np.broadcast_to(vector, (len(batch), vector.shape[-1])), delivery.metadata)
