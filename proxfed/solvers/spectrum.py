"""What can be learned of a linear map from its products alone. The probes are fixed, so no seed changes the answers."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from proxfed.arrays import Floats

Map: TypeAlias = Callable[[Floats], Floats]

_LARGEST_EXACT = 300
# The top eigenvalues of a difference operator are so close that a tighter tolerance would cost more than the solve.
_LANCZOS_TOLERANCE = 1e-3


class Bracket(NamedTuple):
    """Defaults use the upper end and warnings the lower, so that neither errs by the estimate."""

    lower: float
    upper: float


def probes(length: int) -> Floats:
    """Two vectors in general position."""
    return np.random.default_rng(0).standard_normal((2, length))


def is_close(first: Floats | float, second: Floats | float, scale: float) -> bool:
    """Allows for a caller's function that works in single precision."""
    return bool(np.linalg.norm(first - second) <= 1e-5 * scale)


def largest_eigenvalue(symmetric: Map, side: int) -> Bracket:
    """Of a positive semidefinite map."""
    if side <= _LARGEST_EXACT:
        value = max(float(np.linalg.eigvalsh([symmetric(unit) for unit in np.eye(side)])[-1]), 0.0)
        return Bracket(value, value * (1 + 1e-9))
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = probes(side)[0]
    if not symmetric(start).any():
        return Bracket(0.0, 0.0)
    operator = LinearOperator((side, side), matvec=symmetric, dtype=np.float64)
    value = float(eigsh(operator, k=1, v0=start, tol=_LANCZOS_TOLERANCE, return_eigenvectors=False, rng=0)[0])
    # Lanczos approaches the largest eigenvalue from below.
    return Bracket(value, value * (1 + 10 * _LANCZOS_TOLERANCE))


def affine_slope(gradient: Map, at: Floats) -> float | None:
    """The Lipschitz constant of a gradient that is affine, as a quadratic's is; None for any other."""
    base = gradient(at)

    def hessian(v: Floats) -> Floats:
        return gradient(at + v) - base

    first, second = probes(len(at))
    for scale in (-2.0, 1e4):
        far = hessian(scale * (first + second))
        if not is_close(far, scale * (hessian(first) + hessian(second)), float(np.linalg.norm(far))):
            return None
    return largest_eigenvalue(hessian, len(at)).upper
