"""A vector for each client that both ends of the wire hold. Clients with the same history share one copy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats, Ints
from proxfed.scratch import Scratch, Stored


class References:
    """Clients go by their numbers. As a `StateTable`, it has a row for each of `ids`."""

    def __init__(self, ids: Ints, initial: Floats, scratch: Scratch) -> None:
        self.shape, self._ids, self._scratch = initial.shape, ids, scratch
        self._initial = self._last_written = Scratch().store(initial)
        self._committed: dict[int, Stored] = {}
        self._proposed: dict[int, Stored] = {}

    def committed(self, clients: list[int]) -> list[Stored]:
        return [self._committed.get(client, self._initial) for client in clients]

    def of(self, clients: list[int]) -> list[Stored]:
        """With what was proposed in this round."""
        return [self._proposed.get(client) or self._committed.get(client, self._initial) for client in clients]

    def groups(self, clients: list[int]) -> dict[Stored, list[int]]:
        """The clients that share each vector, in the order of their first."""
        found: dict[Stored, list[int]] = {}
        for client, vector in zip(clients, self.of(clients), strict=True):
            found.setdefault(vector, []).append(client)
        return found

    def propose(self, clients: list[int], vectors: Sequence[Stored]) -> None:
        self._proposed.update(zip(clients, vectors, strict=True))

    def commit(self, clients: list[int]) -> None:
        """What was proposed for any others is forgotten."""
        if self._proposed:
            self._committed |= {client: self._proposed[client] for client in clients if client in self._proposed}
        self.roll_back()

    def roll_back(self) -> None:
        self._proposed = {}

    def read(self, rows: Ints) -> Floats:
        return np.array([vector.get() for vector in self.committed(self._ids[rows].tolist())])

    def write(self, rows: Ints, values: Floats) -> None:
        for client, vector in zip(self._ids[rows].tolist(), values, strict=True):
            if not np.array_equal(vector, self._last_written.get()):
                self._last_written = self._scratch.store(vector.astype(self._initial.get().dtype))
            self._committed[client] = self._last_written

    def is_initial(self, row: int) -> bool:
        return self._committed.get(int(self._ids[row]), self._initial) is self._initial

    def save(self, name: str) -> dict[str, NDArray[Any]]:
        """The distinct vectors, and which of them each client has."""
        each = self.committed(self._ids.tolist())
        places = {vector: place for place, vector in enumerate(dict.fromkeys(each))}
        return {name: np.array([vector.get() for vector in places]), f"{name}_by": np.array([places[v] for v in each])}

    def load(self, name: str, arrays: Mapping[str, NDArray[Any]]) -> None:
        if f"{name}_by" not in arrays:
            # Format 1 has a row for each client.
            self.write(np.arange(len(self._ids)), arrays[name])
            return
        distinct = [self._scratch.store(vector.copy()) for vector in arrays[name]]
        places = arrays[f"{name}_by"].tolist()
        self._committed = {client: distinct[place] for client, place in zip(self._ids.tolist(), places, strict=True)}


class StoredVectors(Sequence[Floats]):
    """Some coordinates of each, which are fetched only when they are needed."""

    def __init__(self, vectors: Sequence[Stored], at: Ints | slice) -> None:
        self._vectors, self._at = vectors, at

    def __len__(self) -> int:
        return len(self._vectors)

    def __getitem__(self, place: Any) -> Any:
        return self._vectors[place].get()[self._at]
