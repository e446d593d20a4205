"""Runs a job on a Ray that somebody else started, through a child process that drives it."""

import contextlib
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from multiprocessing import Pipe

import psutil

from proxfed.errors import InputError, RunError
from proxfed.events import Emit
from proxfed.launch.job import Job
from proxfed.launch.ray.driver_link import DriverLink
from proxfed.launch.ray.settings import guest_environment
from proxfed.launch.ssh.agent.refusal import last_line
from proxfed.launch.ssh.target import Target

_DIAL_SECONDS = 5.0


def run_on_foreign_ray(job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
    address = str(job.plan.config.runtime.address)
    _check_address(address)
    # Ray would search for a minute before it says so.
    if not any(process.info["name"] == "raylet" for process in psutil.process_iter(["name"])):
        raise InputError(
            "runtime.address: no Ray node runs on this machine; run the command on one of that Ray's nodes"
        )
    with contextlib.ExitStack() as undo:
        log = undo.enter_context(tempfile.TemporaryFile())
        pipe, theirs = Pipe()
        undo.enter_context(pipe)
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "proxfed.launch.ssh.driver"],
                env=guest_environment(),
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                stderr=log,
                start_new_session=True,
            )
        undo.callback(process.wait)
        undo.callback(process.kill)

        def explain_death() -> RunError:
            log.seek(0)
            return RunError(
                f"runtime.address: cannot use the Ray at {address} ({last_line(log.read())}); run the command on one "
                "of its nodes, with the RAY_AUTH_ and RAY_TLS_ variables that the node has"
            )

        driver = DriverLink(pipe, process, explain_death)
        driver.send(Target(address))
        driver.run(job, emit, interrupted)


def _check_address(address: str) -> None:
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    # Among the other forms, `local` would start a Ray with its defaults.
    if not host or "/" in host or not (port.isdecimal() and len(port) <= 5 and 0 < int(port) <= 65535):
        raise InputError(f"runtime.address: {address!r} should be the HOST:PORT of a Ray head, or auto")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _DIAL_SECONDS).close()
    except (OSError, ValueError) as error:
        raise InputError(f"runtime.address: cannot reach {address} ({error}); check that Ray runs there") from None
