"""Ends the processes that a run started, and no others."""

import contextlib
import ctypes
import os
import sys
import time

import psutil

_PR_SET_CHILD_SUBREAPER = 36
_TIMEOUT_SECONDS = 10.0


def adopt_orphans() -> None:
    """Have descendants that lose their parent become this process's children, so that it can collect them."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def kill_session(session: int) -> None:
    """Kill every other process of this session. Ray's workers leave their process group, but not their session."""
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while (members := _living_members(session)) and time.monotonic() < deadline:
        for process in members:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)


def collect_children() -> None:
    with contextlib.suppress(ChildProcessError):
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        while time.monotonic() < deadline:
            if os.waitpid(-1, os.WNOHANG)[0] == 0:
                time.sleep(0.01)


def _living_members(session: int) -> list[psutil.Process]:
    members = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if pid not in (0, os.getpid()) and os.getsid(pid) == session:
                process = psutil.Process(pid)
                if process.status() != psutil.STATUS_ZOMBIE:
                    members.append(process)
    return members
