"""Factorisations are kept while a process has room for them. Beyond that, a client makes its own anew for each use."""

import gc
import weakref
from typing import ClassVar

MOST_BYTES = 512 << 20


class Room:
    """The right to keep one factorisation, for as long as this object lives.

    It is first come, first served. Clients take turns, so evicting the oldest would evict the next one needed.
    """

    taken_bytes: ClassVar[int] = 0
    collected_at: ClassVar[int] = 0

    def __init__(self, size: int) -> None:
        _take(size)
        weakref.finalize(self, _take, -size)


def room_for(dimension: int) -> Room | None:
    """For a square matrix, if there is any left."""
    size = 8 * dimension**2
    if Room.taken_bytes + size > MOST_BYTES and Room.collected_at != Room.taken_bytes:
        # An earlier run's rooms may only be waiting for the collector.
        gc.collect()
        Room.collected_at = Room.taken_bytes
    return Room(size) if Room.taken_bytes + size <= MOST_BYTES else None


def _take(size: int) -> None:
    Room.taken_bytes += size
