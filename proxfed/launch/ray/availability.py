"""Whether this machine can use Ray at all. `join`, `predict` and runs in one process never ask."""

import os
from importlib.util import find_spec

from proxfed.errors import InputError


def require_ray() -> None:
    remedy = "set `runtime.backend: inprocess`, which trains the same model in one process"
    # Ray's processes are found and ended by their session.
    if not hasattr(os, "setsid"):
        raise InputError(f"runtime.backend: proxfed cannot use Ray on Windows; {remedy}")
    if find_spec("ray") is None:
        raise InputError(f"runtime.backend: Ray is not installed; install it, or {remedy}")
