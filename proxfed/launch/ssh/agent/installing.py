"""Installs a wheel into an environment that belongs to one host of one cluster."""

import fcntl
import select
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from proxfed.launch.ssh.agent.refusal import Refusal, last_line


def install(environment: Path, wheel_name: str, wheel: bytes, pins: list[str]) -> None:
    with _locked(environment), tempfile.TemporaryDirectory() as folder:
        if not (environment / "bin" / "pip").exists() or not _made_by_this_python(environment):
            remedy = "install Python's venv module (python3-venv on Debian)"
            _run([sys.executable, "-m", "venv", "--clear", str(environment)], f"making {environment}", remedy)
        (wheel_file := Path(folder, wheel_name)).write_bytes(wheel)
        _pip_install(environment, pins, "the dependencies")
        # Another build may have the same version.
        _pip_install(environment, ["--force-reinstall", "--no-deps", str(wheel_file)], "proxfed")


def add_torch(environment: Path, pins: list[str]) -> None:
    with _locked(environment):
        _pip_install(environment, pins, "PyTorch")


@contextmanager
def _locked(environment: Path) -> Iterator[None]:
    """Two runs may each be bringing up a cluster from the same file."""
    environment.parent.mkdir(parents=True, exist_ok=True)
    with Path(f"{environment}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _pip_install(environment: Path, arguments: list[str], what: str) -> None:
    pip = [str(environment / "bin" / "python"), "-P", "-m", "pip", "install", "--disable-pip-version-check"]
    remedy = "let pip reach a package index there, or install proxfed yourself and remove `install`"
    _run([*pip, *arguments], f"installing {what}", remedy)


def _made_by_this_python(environment: Path) -> bool:
    return (environment / "bin" / "python").resolve() == Path(sys.executable).resolve()


def _run(command: list[str], doing: str, remedy: str) -> None:
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            while process.poll() is None:
                # No request comes while one is being answered, so this is the end of the connection.
                if select.select([sys.stdin], [], [], 0.1)[0]:
                    raise SystemExit
        finally:
            process.kill()
            process.wait()
        if process.returncode:
            log.seek(0)
            raise Refusal(f"{doing} failed ({last_line(log.read())}); {remedy}")
