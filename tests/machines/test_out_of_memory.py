"""Processes that reach a limit of their own on memory."""

import resource
import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from proxfed import RunError, storage
from proxfed.cli import commands
from proxfed.cli.main import main
from proxfed.client.worker import Worker
from proxfed.server import coordinator
from tests.support import train

KEYS = {"data": {"builtin": "wine", "clients": 2}, "stop": {"rounds": 1}}
# One number in memory, and 8 TB once it is saved.
LARGE = np.broadcast_to(0.0, (1 << 40,))


@contextmanager
def little_room():
    usual = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 100_000_000, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)


def save_too_much(*_):
    """The archive's buffer cannot grow and is closed, so closing the archive fails with another error."""
    with little_room():
        storage.npz_bytes({"x": LARGE})


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(("owner", "name", "who"), [(coordinator, "set_up", "the server"), (Worker, "_work", "it")])
def test_a_run_that_runs_out_of_memory_says_so(monkeypatch, owner, name, who):
    monkeypatch.setattr(owner, name, save_too_much)
    with pytest.raises(RunError, match=f"{who} failed with a lack of memory, of which it may use .* GB"):
        train(KEYS)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_command_that_runs_out_of_memory_says_so(monkeypatch):
    monkeypatch.setattr(commands, "show_catalogue", save_too_much)
    monkeypatch.setattr(sys, "argv", ["proxfed", "list"])
    with pytest.raises(SystemExit, match="error: the command failed with a lack of memory"):
        main()
