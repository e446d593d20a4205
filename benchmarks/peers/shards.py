"""A client's logistic function in SciPy, as all peers compute it."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
L2 = 6.6e-5


class Shard:
    """weight (the sum of log(1 + exp(-row x))) + (L2 / 2) |x|^2, where each row is multiplied by its label."""

    def __init__(self, signed_rows: sparse.csr_array, weight: float) -> None:
        self.rows, self.weight = signed_rows, weight
        # SciPy would otherwise build a transposed matrix in every call.
        self._columns = (-weight * signed_rows).T.tocsr()

    def gradient(self, x: Floats) -> Floats:
        # NumPy's exp is vectorised, and SciPy's expit is not.
        return self._columns @ (1 / (1 + np.exp(self.rows @ x))) + L2 * x

    def save(self, path: Path) -> None:
        rows = self.rows
        np.savez(path, data=rows.data, indices=rows.indices, indptr=rows.indptr, shape=rows.shape, weight=self.weight)

    @classmethod
    def load(cls, path: Path) -> "Shard":
        with np.load(path) as saved:
            rows = sparse.csr_array((saved["data"], saved["indices"], saved["indptr"]), tuple(saved["shape"]))
            return cls(rows, float(saved["weight"]))
