"""Adds contributions as they come. A worker's aggregator holds a partial sum, which the server's merges."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import Aggregation, Count, PerClient, Reductions, Sparse, Sum, Total
from proxfed.aggregation.reproducible_sum import ReproducibleSum
from proxfed.arrays import Floats, Ints

_COUNT = np.dtype("<i8")


def partial_sizes(fields: Reductions) -> list[int] | None:
    """The bytes of each field of a partial sum; None if the server needs each client's entry."""
    sizes = []
    for field in fields.values():
        if isinstance(field, PerClient):
            return None
        each = ReproducibleSum.bytes_per_coordinate(field.limbs) if isinstance(field, Sum) else _COUNT.itemsize
        sizes.append(each * field.length)
    return sizes


class Aggregator:
    def __init__(self, aggregation: Aggregation) -> None:
        self._contribution = aggregation.contribution
        self._fields = {name: _ACCUMULATORS[type(field)](field) for name, field in aggregation.fields.items()}
        self._clients: list[int] = []

    def add(self, clients: list[int], replies: Any) -> None:
        if clients:
            contribution = self._contribution(clients, replies)
            for name, field in self._fields.items():
                field.add(contribution[name])
            self._clients += clients

    def partial(self) -> list[bytes]:
        return [field.to_bytes() for field in self._fields.values()]

    def merge(self, clients: list[int], partial: Sequence[bytes]) -> None:
        """`partial` has the `partial_sizes`."""
        for field, data in zip(self._fields.values(), partial, strict=True):
            field.merge(data)
        self._clients += clients

    def total(self) -> Total:
        clients = np.array(self._clients, dtype=np.int64)
        order = clients.argsort()
        return Total(clients[order], {name: field.total(order) for name, field in self._fields.items()})


class _Sums:
    def __init__(self, field: Sum) -> None:
        self._sum = ReproducibleSum(field.length, field.limbs)
        self.to_bytes, self.merge = self._sum.to_bytes, self._sum.merge
        self._is_extended = field.extended

    def add(self, terms: Floats | Sparse) -> None:
        if isinstance(terms, Sparse):
            self._sum.add_at(terms.coordinates, np.asarray(terms.values))
        else:
            self._sum.add_rows(terms)

    def total(self, order: Ints) -> Floats:
        return self._sum.expansion() if self._is_extended else self._sum.total()


class _Counts:
    def __init__(self, field: Count) -> None:
        self._counts = np.zeros(field.length, _COUNT)

    def add(self, terms: Ints | Sparse) -> None:
        if isinstance(terms, Sparse):
            np.add.at(self._counts, terms.coordinates.ravel(), terms.values)
        else:
            self._counts += np.sum(terms, axis=0, dtype=np.int64)

    def to_bytes(self) -> bytes:
        return self._counts.tobytes()

    def merge(self, data: bytes) -> None:
        self._counts += np.frombuffer(data, _COUNT)

    def total(self, order: Ints) -> Ints:
        return self._counts


class _Entries:
    def __init__(self, field: PerClient) -> None:
        self._batches: list[Any] = []

    def add(self, entries: Any) -> None:
        self._batches.append(entries)

    def total(self, order: Ints) -> Any:
        """Matrices of one width stay a matrix."""
        batches = self._batches
        if len(batches) == 1 and np.all(order[1:] > order[:-1]):
            return batches[0]
        entries = [entry for batch in batches for entry in batch]
        ordered = [entries[place] for place in order.tolist()]
        shapes = {batch.shape[1:] if isinstance(batch, np.ndarray) else None for batch in batches}
        return np.array(ordered) if len(shapes) == 1 and None not in shapes else ordered


_ACCUMULATORS: dict[type, Any] = {Sum: _Sums, Count: _Counts, PerClient: _Entries}
