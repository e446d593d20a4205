"""The requests that the agent answers. Each is JSON: the name of a method of `Agent`, and its arguments."""

import base64
import contextlib
import fcntl
import json
import os
import pwd
import socket
import sys
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from proxfed.cgroups import usable_cores
from proxfed.launch.ssh.agent.builds import InstalledBuild, build_of, try_imports
from proxfed.launch.ssh.agent.installing import add_torch, install
from proxfed.launch.ssh.agent.nodes import HeldNode, end_recorded, read_record
from proxfed.launch.ssh.agent.ports import dial, listen
from proxfed.launch.ssh.agent.refusal import Refusal


def file_problem(path: str) -> str | None:
    """Why a site's file cannot be read here, if it cannot."""
    file = Path(pwd.getpwuid(os.getuid()).pw_dir, path[2:]) if path.startswith("~/") else Path(path)
    try:
        os.close(os.open(file, os.O_RDONLY | os.O_NONBLOCK))
    except OSError as error:
        return error.strerror
    return "it is a folder" if file.is_dir() else None


class Agent:
    def __init__(self, cluster: str, host: str, installs: bool) -> None:
        # Both have the host in their name, because hosts often share a home folder.
        self._record = _base("XDG_STATE_HOME", ".local/state") / "clusters" / cluster / f"{host}.json"
        self._environment = _base("XDG_DATA_HOME", ".local/share") / "environments" / cluster / host
        self._python = str(self._environment / "bin" / "python") if installs else sys.executable
        self._listeners: list[socket.socket] = []
        self._node: HeldNode | None = None

    def describe(self) -> dict[str, Any]:
        reached_at = os.environ.get("SSH_CONNECTION", "").split()[2:3]
        return {"ip": "".join(reached_at), "cores": usable_cores(), "record": read_record(self._record)}

    def lock(self) -> None:
        self._record.parent.mkdir(parents=True, exist_ok=True)
        self._lock = self._record.with_suffix(".lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Refusal("another `proxfed cluster up` or `down` is at work there; wait for it to end") from None

    def build(self) -> InstalledBuild:
        if Path(self._python).exists():
            return build_of(self._python)
        return InstalledBuild(python="", ray=None, torch=None, proxfed=None)

    def install(self, name: str, wheel: str, pins: list[str]) -> None:
        install(self._environment, name, base64.b64decode(wheel), pins)

    def add_torch(self, pins: list[str]) -> None:
        add_torch(self._environment, pins)

    def try_imports(self, pickled: str, seconds: float) -> None:
        try_imports(self._python, base64.b64decode(pickled), seconds)

    def file_problems(self, paths: list[str]) -> dict[str, str | None]:
        return {path: file_problem(path) for path in paths}

    def listen(self, ip: str, ports: list[int]) -> list[int]:
        self._listeners = [listen(ip, port) for port in ports]
        return [listener.getsockname()[1] for listener in self._listeners]

    def dial(self, targets: list[tuple[str, int]]) -> list[str | None]:
        return dial(targets)

    def start(self, files: dict[str, str], options: dict[str, str], variables: dict[str, str]) -> str:
        for listener in self._listeners:
            listener.close()
        self._node = HeldNode(self._python, files, options, variables)
        return str(self._node.folder)

    def has_joined(self) -> bool:
        return self._node is not None and self._node.has_joined()

    def release(self, facts: dict[str, Any]) -> None:
        if self._node:
            self._node.release(self._record, facts)
            self._node = None

    def end_recorded(self) -> None:
        end_recorded(self._record)

    def end_held(self) -> None:
        if self._node:
            self._node.end()

    def become_driver(self, folder: str) -> None:
        """The driver takes over the connection, and gives the answer."""
        os.chdir(folder)
        os.execv(self._python, [self._python, "-P", "-m", "proxfed.launch.ssh.driver", folder])


def main(cluster: str, host: str, installs: bool) -> None:
    agent = Agent(cluster, host, installs)
    requests, answers = Connection(os.dup(0)), Connection(os.dup(1))
    try:
        with contextlib.suppress(EOFError, OSError):
            while True:
                answers.send_bytes(json.dumps(_answer(agent, *json.loads(requests.recv_bytes()))).encode())
    finally:
        agent.end_held()


def _answer(agent: Agent, method: str, arguments: list[Any]) -> dict[str, Any]:
    try:
        return {"value": getattr(agent, method)(*arguments)}
    except Refusal as refusal:
        return {"refusal": str(refusal)}
    except OSError as error:
        return {"refusal": f"{error}; correct that and repeat the command"}


def _base(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / default) / "proxfed"
