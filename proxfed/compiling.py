"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile `function` with strict floating-point arithmetic."""
    return _compile(function, fastmath=False)


def fused(function: Function) -> Function:
    """Compile `function`, letting a product and a sum be one instruction. Sums keep their order."""
    return _compile(function, fastmath={"contract"})


def vectorized(function: Function) -> Function:
    """Compile `function`, letting sums be reordered for SIMD. The order is fixed for one kind of processor."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    # Without the GIL, an actor can answer Ray while a long kernel runs.
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # numba found no folder that it may write its cache to.
        return cast(Function, numba.njit(**options)(function))
