"""Sums of a network's float32 vectors, in a third of the memory that `ReproducibleSum` takes.

Each term is rounded to a multiple of 2^-36, which is far below what training can tell. Such numbers add exactly in a
float64 while the sum stays below 2^17, so its bits do not depend on the order. A larger sum is still right to 53 bits.
"""

import numpy as np

from proxfed.arrays import Buffer, Floats, Ints

_STEPS_IN_ONE = 2.0**36
# So many values at a time stay in the processor's cache.
_BLOCK = 1 << 15
_STORED = np.dtype("<f8")


class GridSum:
    BYTES_PER_COORDINATE = _STORED.itemsize

    def __init__(self, length: int) -> None:
        self._steps = np.zeros(length, _STORED)

    def add_rows(self, rows: Floats) -> None:
        for row in rows:
            if row.shape != self._steps.shape:
                raise ValueError(f"a term has the shape {row.shape}, and the sum {len(self._steps)} values")
            for start in range(0, len(row), _BLOCK):
                self._steps[start : start + _BLOCK] += _in_steps(row[start : start + _BLOCK])

    def add_at(self, coordinates: Ints, values: Floats) -> None:
        np.add.at(self._steps, coordinates.ravel(), _in_steps(values.ravel()))

    def to_bytes(self) -> Buffer:
        return self._steps.view(np.uint8).data

    def merge(self, data: Buffer) -> None:
        self._steps += np.frombuffer(data, _STORED)

    def total(self) -> Floats:
        total: Floats = np.multiply(self._steps, 1 / _STEPS_IN_ONE, out=np.empty(len(self._steps), np.float32))
        return total


def _in_steps(values: Floats) -> Floats:
    steps: Floats = np.multiply(values, _STEPS_IN_ONE, dtype=np.float64)
    return np.rint(steps, out=steps)
