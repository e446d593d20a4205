"""Sums to which no row adds a vector longer than 1, whatever the rows and the server's numbers are."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from proxfed.arrays import Floats, Matrix

# The square of a shorter row's length may underflow, and so tell nothing of that length.
_SHORTEST = 1e-100


class Directions(NamedTuple):
    """Some rows, each as a vector of length 1 and its length. Both are zero for a row that is not finite."""

    units: Matrix
    lengths: Floats

    @classmethod
    def of(cls, rows: Matrix) -> "Directions":
        with np.errstate(all="ignore"):
            lengths = np.sqrt(np.asarray((rows * rows).sum(axis=1)))
            usable = np.isfinite(lengths) & (lengths > _SHORTEST)
            if sparse.issparse(rows):
                row = np.repeat(np.arange(len(lengths)), np.diff(rows.indptr))
                values = np.where(usable[row], rows.data / lengths[row], 0.0)
                units = sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)
            else:
                units = np.where(usable[:, None], rows / lengths[:, None], 0.0)
        return cls(units, np.where(usable, lengths, 0.0))


def clipped(rows: Floats) -> Floats:
    """Each row, shortened to length 1 if it is longer."""
    units, lengths = Directions.of(rows)
    return np.asarray(units * np.minimum(lengths, 1.0)[:, None])


def sum_of_products(weights: Floats, directions: Directions) -> Floats:
    """The sum over the rows of the outer product of each one's `weights` and its vector, clipped to length 1.

    It adds the very factors that were clipped. With a matrix applied after the sum, a server could choose one that
    blows up the rounding errors, which depend on the rows.
    """
    with np.errstate(all="ignore"):
        return np.asarray(directions.units.T @ clipped(weights * directions.lengths[:, None])).T


def sum_of_squares(directions: Directions, radius: float) -> Floats:
    """The sum of a a' over the rows a, each divided by the radius and clipped to length 1."""
    with np.errstate(all="ignore"):
        rows = sparse.diags_array(clipped(directions.lengths[:, None] / radius)[:, 0]) @ directions.units
    squares = rows.T @ rows
    return np.asarray(squares.toarray() if sparse.issparse(squares) else squares)


def packed(symmetric: Floats) -> Floats:
    """The upper triangle, as a vector with the length of the whole matrix."""
    rows, columns = np.triu_indices(len(symmetric))
    return np.asarray(symmetric[rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2)))


def unpacked(triangle: Floats, size: int) -> Floats:
    rows, columns = np.triu_indices(size)
    symmetric = np.empty((size, size))
    symmetric[rows, columns] = symmetric[columns, rows] = triangle / np.where(rows == columns, 1.0, np.sqrt(2))
    return symmetric
