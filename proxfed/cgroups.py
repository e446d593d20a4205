"""The limits that a container, a batch job or systemd sets on this process. A cluster's hosts run this file alone."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MOUNTS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limits() -> list[int]:
    limits = []
    for folder in _folders("memory"):
        # Of version 2 and of version 1.
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_bytes()))
    return limits


def usable_cores() -> int:
    """Those on which this process may run, or as many as its quota of processor time keeps busy."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # No quota is "max" in version 2, and -1 in version 1.
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (folder / name).read_bytes().split())
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def _folders(controller: str) -> Iterator[Path]:
    """Of this process's group and those above it, whose limits bind it too. A container sees its own as the root."""
    with suppress(OSError):
        for line in os.fsdecode(_MEMBERSHIP.read_bytes()).splitlines():
            _, controllers, group = line.split(":", 2)
            # Version 2 names no controllers, and has one mount for all.
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (_MOUNTS / (controllers and controller) / each for each in (own, *own.parents))
