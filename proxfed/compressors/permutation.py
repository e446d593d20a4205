"""TAMUNA's mask: every coordinate is sent by exactly s of the c clients of a cohort, with the load spread evenly.

The d x c template has its ones at (j div s, j mod c) for j < d s, or at (j mod d, j) when d s < c. Each client gets one
of its columns, by a random permutation.
"""

import numpy as np

from proxfed.arrays import Ints
from proxfed.sampling.keyed import Draws, Purpose


class PermutationMask:
    """`clients` belong to the sorted `cohort`. It remembers its last draw, which must not be changed."""

    def __init__(self, s: int, d: int) -> None:
        self._s, self._d = s, d
        self._last: tuple[tuple[Draws, bytes] | None, list[Ints]] = None, []

    def coordinates(self, draws: Draws, cohort: Ints, clients: Ints) -> list[Ints]:
        """For each client, those that it sends."""
        s, d, c = self._s, self._d, len(cohort)
        if (key := (draws, clients.tobytes())) != self._last[0]:
            ones = (np.arange(column, d * s, c) for column in _columns(draws, cohort, clients).tolist())
            self._last = key, [j // s if d * s >= c else j % d for j in ones]
        return self._last[1]

    def lengths(self, draws: Draws, cohort: Ints, clients: Ints) -> list[int]:
        """Of the `coordinates`, which for all clients together could be far longer than the model."""
        return list((-((_columns(draws, cohort, clients) - self._d * self._s) // len(cohort))).tolist())


def _columns(draws: Draws, cohort: Ints, clients: Ints) -> Ints:
    return draws.permutation(Purpose.MASK, len(cohort))[np.searchsorted(cohort, clients)]
