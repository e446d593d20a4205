"""Runs a plug-in's `ClientHalf`, which holds the state of all its clients in memory and works for them in one call."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxfed.algorithms.plugin import ClientHalf
from proxfed.algorithms.plugin_adapter import own_copy
from proxfed.algorithms.problem import Round
from proxfed.arrays import EMPTY, Floats, Ints, Vectors
from proxfed.client.state import Delivery, Send


class PluginRunner:
    built_model = EMPTY

    def __init__(self, half: ClientHalf) -> None:
        tables = {name: _Attribute(half, name) for name in half.state}
        self._half, self.tables = half, list(tables.values())
        self.variates = tables.get(half.variates, _Attribute(half, half.variates)) if half.variates else None
        self.steps_of: dict[int, int] = {}
        self._pending: tuple[Callable[[Vectors, Any], None], Vectors] | None = None

    def update(self, round: Round, rows: Ints, delivery: Delivery, send: Send) -> int:
        self._pending = None
        if len(delivery.rows):
            self._half.receive(delivery.rows, own_copy(delivery.vector))
        if not len(rows):
            return 0
        replies, local_steps, commit = self._half.propose(round._replace(aside=delivery.metadata), rows)
        for row in rows.tolist():
            self._half.f[row].end_round()
        self._pending = commit, send(rows, own_copy(replies))
        return local_steps

    def commit(self, aggregate: Vectors) -> None:
        assert self._pending
        (commit, sent), self._pending = self._pending, None
        commit(sent, own_copy(aggregate))


class _Attribute:
    """An array of the half as a `StateTable`. It is looked up each time, since the half may replace it."""

    def __init__(self, half: ClientHalf, name: str) -> None:
        self._half, self._name = half, name

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(getattr(self._half, self._name).shape[1:])

    def read(self, rows: Ints) -> Floats:
        return np.asarray(getattr(self._half, self._name)[rows])

    def write(self, rows: Ints, values: Floats) -> None:
        getattr(self._half, self._name)[rows] = values

    def is_initial(self, row: int) -> bool:
        return False
