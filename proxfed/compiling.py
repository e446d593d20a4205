"""The one way in which kernels are compiled."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)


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
    kernel = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    # numba raises if it finds no folder that it may write its cache to.
    with suppress(RuntimeError):
        # `cache=True` does the same with numba's own class.
        kernel._cache = _OptionalCache(function)
    return cast(Function, kernel)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk, a quota or a damaged file costs the time to compile, and no more."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except _CACHE_FAULTS:
            self._forget()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except _CACHE_FAULTS:
            # The index is written first, and may now point at the machine code of an earlier version of the kernel.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()
