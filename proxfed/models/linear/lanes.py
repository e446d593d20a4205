"""A small sparse matrix, laid out for fast products: eight rows at a time, with their entries interleaved.

The eight sums do not wait for each other, and one loop ends where eight would. This is the sliced ELLPACK format
(Monakov, Lokhmotov and Avetisyan, HiPEAC 2010).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxfed.arrays import Floats
from proxfed.compiling import fused

LANES = 8
# Indices have 16 bits, and one of them marks the padding.
LONGEST_SIDE = 2**16 - 1
_LOW, _HIGH = np.uint64(2**16 - 1), np.uint64(16)


class Lanes(NamedTuple):
    # Where each group of rows begins in `pairs`.
    starts: NDArray[np.uint64]
    # A column holds the indices of two lanes, since loads are what limits the speed.
    pairs: NDArray[np.uint32]
    # A column per lane. Empty where every stored value is 1.
    values: Floats


def lanes_of(matrix: sparse.csr_array) -> Lanes:
    """A group is padded to its longest row, so the rows should be sorted by length."""
    rows, width = matrix.shape
    lengths = np.diff(matrix.indptr)
    starts = np.append(0, np.maximum.reduceat(lengths, np.arange(0, rows, LANES)).cumsum(dtype=np.int64))
    row = np.repeat(np.arange(rows), lengths)
    places = starts[row // LANES] + np.arange(len(row)) - matrix.indptr[row], row % LANES
    indices = np.full((starts[-1], LANES), width, dtype=np.uint32)
    indices[places] = matrix.indices
    values = np.zeros((len(indices) if np.any(matrix.data != 1) else 0, LANES))
    if len(values):
        values[places] = matrix.data
    return Lanes(starts.astype(np.uint64), indices[:, 0::2] | indices[:, 1::2] << 16, values)


@fused
def multiply(matrix: Lanes, v: Floats, out: Floats) -> None:
    """`v` has a zero after its last value, and `out` has room for whole groups."""
    starts, pairs, by = matrix
    for group in range(len(starts) - 1):
        # Sums in an array would stay in memory, so the lanes are written out.
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
        if len(by):
            for j in range(starts[group], starts[group + 1]):
                a, b, c, d = pairs[j, 0], pairs[j, 1], pairs[j, 2], pairs[j, 3]
                s0, s1 = s0 + by[j, 0] * v[a & _LOW], s1 + by[j, 1] * v[a >> _HIGH]
                s2, s3 = s2 + by[j, 2] * v[b & _LOW], s3 + by[j, 3] * v[b >> _HIGH]
                s4, s5 = s4 + by[j, 4] * v[c & _LOW], s5 + by[j, 5] * v[c >> _HIGH]
                s6, s7 = s6 + by[j, 6] * v[d & _LOW], s7 + by[j, 7] * v[d >> _HIGH]
        else:
            for j in range(starts[group], starts[group + 1]):
                a, b, c, d = pairs[j, 0], pairs[j, 1], pairs[j, 2], pairs[j, 3]
                s0, s1, s2, s3 = s0 + v[a & _LOW], s1 + v[a >> _HIGH], s2 + v[b & _LOW], s3 + v[b >> _HIGH]
                s4, s5, s6, s7 = s4 + v[c & _LOW], s5 + v[c >> _HIGH], s6 + v[d & _LOW], s7 + v[d >> _HIGH]
        row = LANES * group
        out[row], out[row + 1], out[row + 2], out[row + 3] = s0, s1, s2, s3
        out[row + 4], out[row + 5], out[row + 6], out[row + 7] = s4, s5, s6, s7
