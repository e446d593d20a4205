"""How much memory this process can have, and the refusal of what needs more."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from proxfed.errors import InputError

# The limit of a container or a batch job, under cgroups of version 2 and of version 1.
_CGROUP_LIMITS = (("/sys/fs/cgroup", "memory.max"), ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"))


def total_bytes() -> int:
    """The machine's memory, or a lower limit that is set on this process."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    groups = {Path("/")}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = Path(line.split(":", 2)[-1])
            groups |= {own, *own.parents}
    for root, name in _CGROUP_LIMITS:
        for group in groups:
            with suppress(OSError, ValueError):
                limits.append(int(Path(f"{root}{group}", name).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: int, who: str, remedy: str) -> None:
    """`needed` should be an estimate from below, so that nothing is refused which would fit."""
    if needed > (total := total_bytes()):
        raise InputError(f"{who} needs {gigabytes(needed)} of memory, and its machine has {gigabytes(total)}; {remedy}")


def gigabytes(size: int) -> str:
    return f"{size / 1e9:,.1f} GB"
