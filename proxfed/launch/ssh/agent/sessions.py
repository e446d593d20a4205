"""Finds and ends a node's processes. They share a session, and inherit a mark in their environment."""

import contextlib
import os
import signal
import time
from pathlib import Path

from proxfed.launch.ssh.agent.refusal import Refusal

MARK = "PROXFED_NODE"
_TIMEOUT_SECONDS = 10.0


def has_mark(pid: int, mark: str) -> bool:
    try:
        return os.fsencode(f"{MARK}={mark}") in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0")
    except OSError:
        return False


def end_marked_session(session: int, mark: str) -> None:
    """The number alone proves nothing: after a crash or a reboot it may be a stranger's."""
    if any(has_mark(pid, mark) for pid in _members(session)):
        end_session(session)


def end_session(session: int) -> None:
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while members := _members(session):
        if time.monotonic() > deadline:
            raise Refusal(f"process {members[0]} does not end; see what it waits for, then repeat the command")
        for pid in members:
            with contextlib.suppress(OSError):
                # Ray has nothing to save, and some of its processes outlive SIGTERM.
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)


def _members(session: int) -> list[int]:
    members = []
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, ValueError):
            state, _parent, _group, its_session, *_ = (folder / "stat").read_bytes().rpartition(b")")[2].split()
            if int(its_session) == session and state != b"Z":
                members.append(int(folder.name))
    return members
