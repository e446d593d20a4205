"""Turns a caller's numbers and arrays into ours, or says what is wrong with them. Arrays are copied."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from proxfed.arrays import Floats, Matrix
from proxfed.errors import InputError


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def nonnegative(name: str, value: Any) -> float:
    if not (is_number(value) and 0 <= value < math.inf):
        raise InputError(f"{name} must be a finite number, 0 or more, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def probability(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < value <= 1):
        raise InputError(f"{name} must be a probability above 0 and at most 1, not {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """As in a config, 1e4 is a whole number."""
    if not (is_number(value) and (isinstance(value, Integral) or float(value).is_integer()) and least <= value <= most):
        span = f"{least} or more" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number, {span}, not {value!r}")
    return int(value)


def real_array(name: str, value: Any, *ranks: int, finite: bool = True) -> Floats:
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array, with rows of equal length") from None
    if given.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {given.dtype}")
    if given.ndim not in ranks or given.size == 0:
        wanted = " or ".join(("a number", "a vector", "a matrix")[rank] for rank in ranks)
        raise InputError(f"{name} must be {wanted}, not of shape {given.shape}")
    if np.isnan(given).any() or (finite and np.isinf(given).any()):
        raise InputError(f"{name} holds a value that is not finite")
    return np.array(given, dtype=np.float64, order="C")


def vector(name: str, value: Any, length: int | None = None) -> Floats:
    array = real_array(name, value, 1)
    if length is not None and len(array) != length:
        raise InputError(f"{name} must have {length} entries, not {len(array)}")
    return array


def matrix(name: str, value: Any) -> Matrix:
    if not sparse.issparse(value):
        return real_array(name, value, 2)
    if value.ndim != 2 or 0 in value.shape or value.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a matrix of real numbers, not {value.dtype} of shape {value.shape}")
    copy = sparse.csr_array(value, dtype=np.float64, copy=True)
    if not np.isfinite(copy.data).all():
        raise InputError(f"{name} holds a value that is not finite")
    return copy


def dense(value: Matrix) -> Floats:
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


def returned(name: str, value: Any, length: int) -> Floats:
    """What a caller's function gave back. It is copied, since that function may keep the array and write to it."""
    array = np.array(value)
    if array.shape != (length,) or array.dtype.kind not in "biuf":
        found = "None" if value is None else f"{array.dtype} of shape {array.shape}"
        raise InputError(f"{name} must return a real vector of {length} entries, not {found}")
    return array.astype(np.float64, copy=False)
