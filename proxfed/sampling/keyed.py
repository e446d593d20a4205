"""Random numbers as a pure function of (seed, purpose, round, attempt, client, counter).

The function is part of the protocol (docs/protocol.md): both ends derive the same draws from it, so none is sent.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats, Ints
from proxfed.compiling import compiled

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_NO_CLIENT = np.zeros(1, dtype=np.int64)


class Purpose(IntEnum):
    """Keeps the streams of one round apart. The numbers are part of the protocol."""

    COHORT = 1
    SKIP = 2
    RAND_K = 3
    MASK = 4
    RESCALE = 5
    PARTITION = 6
    HOLDOUT = 7
    SYNTHETIC = 8
    LANCZOS = 9
    DROPOUT = 10
    ROTATE_OPENING = 11
    ROTATE_REPLY = 12
    ROTATE_ANSWER = 13
    BATCH = 14
    ANCHOR = 15
    GRAPH = 16


@dataclass(frozen=True)
class Draws:
    """The draws of one round. A draw that all clients share uses the stream of client 0."""

    seed: int
    round: int = 0
    attempt: int = 0

    def uniform(self, purpose: Purpose, count: int, client: int = 0, first: int = 0) -> Floats:
        """`count` numbers in [0, 1), from the counter `first` on."""
        return _uniforms(self._keys(purpose, np.array([client], dtype=np.int64)), first, count)

    def permutation(self, purpose: Purpose, size: int, client: int = 0) -> Ints:
        return np.argsort(self.uniform(purpose, size, client), kind="stable")

    def subset(self, purpose: Purpose, size: int, population: int) -> Ints:
        """One uniform subset of range(population)."""
        subset: Ints = self.subsets(purpose, size, population, _NO_CLIENT)[0]
        return subset

    def subsets(self, purpose: Purpose, size: int, population: int, clients: Ints) -> Ints:
        """A row per client: independent uniform subsets of range(population), each drawn in O(size)."""
        return _subsets(self._keys(purpose, clients), size, population)

    def local_steps(self, p: float) -> int:
        """Flips of a coin up to its first head, which has probability `p`: the steps until the next communication."""
        return _flips(self._keys(Purpose.SKIP, _NO_CLIENT), p)

    def _keys(self, purpose: Purpose, clients: Ints) -> NDArray[np.uint64]:
        return _keys(self.seed, int(purpose), self.round, self.attempt, clients)


def load_kernels() -> None:
    """Compile or load the kernels now, so that their time is not the first round's."""
    draws = Draws(seed=0)
    draws.uniform(Purpose.COHORT, 1)
    draws.subset(Purpose.COHORT, 1, 1)
    draws.local_steps(1.0)


@compiled
def _mix(z: np.uint64) -> np.uint64:
    """One output of SplitMix64 (Steele, Lea, Flood, OOPSLA 2014) from the state z."""
    z = z + _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@compiled
def _uniform(key: np.uint64, counter: int) -> float:
    return float(_mix(key + np.uint64(counter) * _GOLDEN) >> np.uint64(11)) * 2.0**-53


@compiled
def _keys(seed: int, purpose: int, round: int, attempt: int, clients: Ints) -> NDArray[np.uint64]:
    shared = np.uint64(0)
    for word in (seed, purpose, round, attempt):
        shared = _mix(shared ^ np.uint64(word))
    keys = np.empty(len(clients), dtype=np.uint64)
    for row in range(len(clients)):
        keys[row] = _mix(shared ^ np.uint64(clients[row]))
    return keys


@compiled
def _uniforms(keys: NDArray[np.uint64], first: int, count: int) -> Floats:
    out = np.empty(count)
    for counter in range(count):
        out[counter] = _uniform(keys[0], first + counter)
    return out


@compiled
def _flips(keys: NDArray[np.uint64], p: float) -> int:
    tails = 0
    while _uniform(keys[0], tails) >= p:
        tails += 1
    return tails + 1


@compiled
def _subsets(keys: NDArray[np.uint64], size: int, population: int) -> Ints:
    """Floyd's sampling. The members taken so far sit in a small hash table, so the population's size costs nothing."""
    out = np.empty((len(keys), size), dtype=np.int64)
    slots = 4
    while slots < 2 * size:
        slots *= 2
    table = np.empty(slots, dtype=np.int64)
    for row in range(len(keys)):
        for slot in range(slots):
            table[slot] = -1
        for counter in range(size):
            last = population - size + counter
            member = int(_uniform(keys[row], counter) * (last + 1))
            if not _insert(table, member):
                member = last
                _insert(table, member)
            out[row, counter] = member
    return out


@compiled
def _insert(table: Ints, member: int) -> bool:
    mask = len(table) - 1
    slot = int(_mix(np.uint64(member)) >> np.uint64(1)) & mask
    while table[slot] >= 0:
        if table[slot] == member:
            return False
        slot = (slot + 1) & mask
    table[slot] = member
    return True
