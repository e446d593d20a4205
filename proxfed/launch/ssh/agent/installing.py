"""Installs a wheel into an environment that belongs to one host of one cluster."""

import fcntl
import select
import subprocess
import sys
import tempfile
from pathlib import Path

from proxfed.launch.ssh.agent.refusal import Refusal, last_line


def install(environment: Path, wheel_name: str, wheel: bytes, pins: list[str]) -> None:
    environment.parent.mkdir(parents=True, exist_ok=True)
    with Path(f"{environment}.lock").open("w") as lock, tempfile.TemporaryDirectory() as folder:
        # Two runs may each be bringing up a cluster from the same file.
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (environment / "bin" / "pip").exists() or not _made_by_this_python(environment):
            remedy = "install Python's venv module (python3-venv on Debian)"
            _run([sys.executable, "-m", "venv", "--clear", str(environment)], f"making {environment}", remedy)
        (wheel_file := Path(folder, wheel_name)).write_bytes(wheel)
        pip = [str(environment / "bin" / "python"), "-P", "-m", "pip", "install", "--disable-pip-version-check"]
        remedy = "let pip reach a package index there, or install proxfed yourself and remove `install`"
        _run([*pip, *pins], "installing the dependencies", remedy)
        # Another build may have the same version.
        _run([*pip, "--force-reinstall", "--no-deps", str(wheel_file)], "installing proxfed", remedy)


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
