"""How much memory this process can have, the refusal of what needs more, and the words for having run out."""

import ctypes
import errno
import sys
from contextlib import suppress

import psutil

from proxfed import cgroups
from proxfed.errors import InputError


def total_bytes() -> int:
    """The machine's memory, or a lower limit that is set on this process."""
    limits = [psutil.virtual_memory().total, *cgroups.memory_limits()]
    # Windows has no such limits.
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def spare_bytes() -> int:
    """What the process can have beyond what it holds now."""
    return max(0, total_bytes() - psutil.Process().memory_info().rss)


def require_memory(needed: int, who: str, remedy: str) -> None:
    """`needed` should be an estimate from below, so that nothing is refused which would fit."""
    if needed > (total := total_bytes()):
        raise InputError(f"{who} needs {gigabytes(needed)} of memory, and its machine has {gigabytes(total)}; {remedy}")


def shortage(error: BaseException | None) -> str | None:
    """What follows "it failed with", if memory ran out. A library's cleaning up often fails too, which hides that."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            remedy = "free some, raise that limit, or use a smaller model or fewer workers"
            return f"a lack of memory, of which it may use {gigabytes(total_bytes())} at most; {remedy}"
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return None


def gigabytes(size: int) -> str:
    return f"{size / 1e9:,.1f} GB"


def release_freed_memory() -> None:
    """Gives it back to the system, which the C library of most Linuxes does only on request."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
