"""Bounds on the eigenvalues of A'A, from which a client finds its L and mu."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from proxfed.arrays import Matrix
from proxfed.sampling.keyed import Draws, Purpose

_LARGEST_EXACT = 128
_LANCZOS_TOLERANCE = 1e-8
# Lanczos approaches the largest eigenvalue from below.
_MARGIN = 1 + 100 * _LANCZOS_TOLERANCE


def gram_bounds(rows: Matrix) -> tuple[float, float]:
    """(lower, upper). The lower bound is 0 unless the matrix is narrow enough for a full decomposition."""
    count, width = rows.shape
    largest_entry = float(abs(rows).max())
    if largest_entry == 0:
        return 0.0, 0.0
    # A'A and AA' share their nonzero eigenvalues, so the smaller one serves.
    tall = rows if count >= width else rows.T
    side = min(count, width)
    if side <= _LARGEST_EXACT:
        gram = tall.T @ tall
        values = linalg.eigvalsh(gram.toarray() if sparse.issparse(gram) else gram)
        return max(float(values[0]), 0.0) if count >= width else 0.0, float(values[-1]) * _MARGIN
    operator = LinearOperator((side, side), matvec=lambda v: tall.T @ (tall @ v), dtype=np.float64)
    start = Draws(seed=0).uniform(Purpose.LANCZOS, side)
    # ARPACK draws a new vector when it has exhausted a matrix of low rank; `rng` makes that repeatable.
    values = eigsh(operator, k=1, v0=start, tol=_LANCZOS_TOLERANCE, return_eigenvectors=False, rng=0)
    return 0.0, float(values[0]) * _MARGIN
