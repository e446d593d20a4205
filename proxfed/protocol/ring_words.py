"""What goes up beside the codes of the `RingWire` and is not on their grid, as whole numbers that can be added."""

from typing import NamedTuple

import numpy as np

from proxfed.arrays import Floats, Ints
from proxfed.compressors.shared_grid import SharedGrid

BUFFER_BITS = 64
# About the last digit of a float32 near 1, and far below the epsilon that BatchNorm adds to a variance.
_BUFFER_UNIT = 2.0**-22
# A squared length is counted in these parts of that of a reply of the scale's size.
_LENGTH_PARTS = 256


def of_buffers(changes: Floats, senders: int) -> Ints:
    """A network's running variance can be a million times a weight, and other buffers must not move at all."""
    most = 2.0 ** (BUFFER_BITS - 2) / senders
    return np.asarray(np.clip(np.rint(np.nan_to_num(changes / _BUFFER_UNIT)), -most, most), np.int64)


def to_buffers(words: Ints) -> Floats:
    return np.asarray(words * _BUFFER_UNIT, np.float64)


def statistic_bits(grid: SharedGrid) -> int:
    """Of whole words a reply uses only a small part of the reach, and its products a far smaller one."""
    return 56 if grid.bits == 32 else 32


class StatisticsCode(NamedTuple):
    """For a method's `reply_statistics`. No inner product exceeds the length times the reaches of its two rounds."""

    grid: SharedGrid
    # Of this round and the earlier ones.
    scales: Floats
    length: int
    senders: int

    def words(self, statistics: Floats) -> Ints:
        top = self._top
        return np.clip(np.rint(np.nan_to_num(statistics / self._units)), -top, top).astype(np.int64) + top

    def total(self, words: Ints) -> Floats:
        return np.asarray((words - self.senders * self._top) * self._units)

    @property
    def _top(self) -> int:
        """The margin covers its own rounding to a float."""
        return int((2 ** (statistic_bits(self.grid) - 1) - 1) // self.senders) // 16 * 16

    @property
    def _units(self) -> Floats:
        grid = self.grid
        products = grid.reach**2 * (self.scales / grid.scale) / self._top
        return self.length * np.append(products, grid.scale**2 / _LENGTH_PARTS)
