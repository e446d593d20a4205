"""TAMUNA's mask: every coordinate is sent by exactly s of the c clients of a cohort, with the load spread evenly."""

import numpy as np

from proxfed.arrays import Ints
from proxfed.sampling.keyed import Draws, Purpose


def permutation_mask(draws: Draws, cohort: Ints, clients: Ints, s: int, d: int) -> list[Ints]:
    """For each of `clients`, who belong to the sorted `cohort`, the coordinates that it sends.

    The d x c template has its ones at (j div s, j mod c) for j < d s, or at (j mod d, j) when d s < c. Each client
    gets one of its columns, by a random permutation.
    """
    c = len(cohort)
    columns = draws.permutation(Purpose.MASK, c)[np.searchsorted(cohort, clients)]
    ones = [np.arange(column, d * s, c) for column in columns]
    return [j // s if d * s >= c else j % d for j in ones]
