"""The linear map K, whatever form it came in."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from proxfed.errors import InputError
from proxfed.solvers.checks import matrix, positive, returned
from proxfed.solvers.spectrum import Bracket, Map, is_close, largest_eigenvalue, probes


@dataclass
class LinearMap:
    rows: int
    columns: int
    forward: Map
    adjoint: Map
    stated_norm: float | None = None
    is_identity: bool = False

    @cached_property
    def squared_norm(self) -> Bracket:
        if self.stated_norm is not None:
            return Bracket(self.stated_norm**2, self.stated_norm**2)
        # K'K and KK' share their nonzero eigenvalues, so the smaller one serves.
        first, second = (self.forward, self.adjoint) if self.columns <= self.rows else (self.adjoint, self.forward)
        found = largest_eigenvalue(lambda v: second(first(v)), min(self.rows, self.columns))
        # With K = 0 every dual stepsize is allowed, and those for |K| = 1 are finite.
        return found if found.upper else Bracket(0.0, 1.0)

    def is_positive_semidefinite(self) -> bool:
        if self.rows != self.columns:
            return False
        probe, norm = probes(self.columns)[0], math.sqrt(self.squared_norm.upper)
        if not is_close(self.forward(probe), self.adjoint(probe), norm * float(np.linalg.norm(probe))):
            return False
        return largest_eigenvalue(lambda v: norm * v - self.forward(v), self.columns).lower <= norm * (1 + 1e-10)


def identity(dimension: int) -> LinearMap:
    return LinearMap(dimension, dimension, lambda x: x, lambda u: u, stated_norm=1.0, is_identity=True)


def linear_map(K: Any, norm: Any) -> LinearMap:
    """From an array, a sparse matrix, or an operator with SciPy's `shape`, `matvec` and `rmatvec`."""
    found = _from_operator(K) if hasattr(K, "matvec") else _from_matrix(K)
    found.stated_norm = None if norm is None else positive("K_norm", norm)
    probe = probes(found.columns)[0]
    return identity(found.columns) if np.array_equal(found.forward(probe), probe) else found


def _from_matrix(K: Any) -> LinearMap:
    own = matrix("K", K)
    transposed = own.T.tocsr() if sparse.issparse(own) else own.T
    return LinearMap(own.shape[0], own.shape[1], own.__matmul__, transposed.__matmul__)


def _from_operator(K: Any) -> LinearMap:
    rows, columns = (int(side) for side in K.shape)
    found = LinearMap(
        rows,
        columns,
        lambda x: returned("K.matvec", K.matvec(x.copy()), rows),
        lambda u: returned("K.rmatvec", K.rmatvec(u.copy()), columns),
    )
    x, u = probes(columns)[0], probes(rows)[1]
    Kx = found.forward(x)
    try:
        Ktu = found.adjoint(u)
    except (NotImplementedError, AttributeError):
        raise InputError("K has no rmatvec; give the LinearOperator its adjoint too") from None
    if not is_close(float(Kx @ u), float(x @ Ktu), float(np.linalg.norm(Kx) * np.linalg.norm(u))):
        raise InputError("K.rmatvec is not the adjoint of K.matvec: <Kx, u> and <x, K'u> differ")
    return found
