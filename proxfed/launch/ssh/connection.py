"""One connection to a host, by the system's ssh, with the agent at its other end."""

import contextlib
import inspect
import json
import os
import shlex
import socket
import subprocess
import tempfile
import time
from importlib import import_module
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from proxfed.config.cluster_file import Host
from proxfed.launch.ssh.agent import MODULES
from proxfed.launch.ssh.agent.refusal import Refusal, last_line

ANSWER_SECONDS = 30.0
_EXIT_SECONDS = 15.0
_OPTIONS = (
    "BatchMode=yes",
    "ConnectTimeout=8",
    "ServerAliveInterval=10",
    "ServerAliveCountMax=6",
    # A config that is meant for interactive logins may set these.
    "RemoteCommand=none",
    "ClearAllForwardings=yes",
)
_GREETING = b"proxfed-agent "
# One line that any shell passes on and any Python runs. The greeting ends whatever the login scripts print.
_BOOT = (
    'import sys; sys.path[:] = [entry for entry in sys.path if entry]; print("proxfed-agent %s %d.%d" % '
    "((sys.platform,) + sys.version_info[:2])); sys.stdout.flush(); import os; "
    "from multiprocessing.connection import Connection; exec(Connection(os.dup(0)).recv_bytes())"
)
_LOADER = """
for name, source in {sources!r}:
    module = sys.modules[name] = type(sys)(name)
    exec(compile(source, name, "exec"), vars(module))
module.main(*{arguments!r})
"""
_CHECK_SSHD = "check its `address` and `port`, and that it is on and runs sshd"
_REMEDIES = {
    "HOST IDENTIFICATION HAS CHANGED": "ask why its host key has changed, then correct your known_hosts",
    "Host key verification failed": "log in once with ssh, to check and accept its host key",
    "Permission denied (": "check its `user` and `key`; ssh must log in without a prompt, by a key or an agent",
    "Could not resolve": "check its `address`",
    "open failed": "check that the jump host can reach it, and allows forwarding",
    "connect to host": _CHECK_SSHD,
}
# How it looks when an sshd with too many logins under way hangs up at once. Through a jump host, any failure ends so.
_TURNED_AWAY = ("_exchange_identification", "MaxStartups", "Connection closed by", "Connection reset by")
_SSH_FAILED = 255


class TurnedAway(Refusal):
    """An sshd hung up before the login, so another try may work."""


def ssh_command(name: str, host: Host) -> list[str]:
    command = ["ssh", "-T", *(f"-o{option}" for option in _OPTIONS)]
    if host.user:
        command += ["-l", host.user]
    if host.port:
        command += ["-p", str(host.port)]
    if host.key:
        command += ["-i", host.key, "-oIdentitiesOnly=yes"]
    home, python = ("~/", host.python[2:]) if host.python.startswith("~/") else ("", host.python)
    return [*command, "--", host.address or name, f"exec {home}{shlex.quote(python)} -c {shlex.quote(_BOOT)}"]


class SshConnection:
    """When it closes, for whatever reason, the agent ends the node that it holds."""

    # The host's, once it has greeted.
    platform = ""
    python: tuple[int, ...] = ()

    def __init__(self, name: str, host: Host) -> None:
        self._host = host
        if host.key and not Path(host.key).is_file():
            raise Refusal(f"cannot find its key {host.key}; check the path")
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.pipe, theirs = Pipe()
        try:
            # In a session of its own, so that Ctrl-C leaves the connection to an orderly stop.
            self.process = subprocess.Popen(
                ssh_command(name, host),
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                stderr=self._log,
                start_new_session=True,
            )
        except FileNotFoundError:
            raise Refusal("this machine has no ssh command; install the OpenSSH client") from None
        finally:
            theirs.close()

    def await_greeting(self) -> None:
        heard, deadline = b"", time.monotonic() + ANSWER_SECONDS
        while not (_GREETING in heard and heard.endswith(b"\n")):
            self._await(deadline)
            try:
                more = os.read(self.pipe.fileno(), 4096)
            except OSError:
                more = b""
            if not more:
                raise self._why_no_greeting()
            heard = heard[-4096:] + more
        self.platform, version = heard.rpartition(_GREETING)[2].decode(errors="replace").split()[:2]
        self.python = tuple(map(int, version.split(".")))

    def load_agent(self, *arguments: object) -> None:
        sources = [(name, inspect.getsource(import_module(name))) for name in MODULES]
        # The first request finds out if the connection is gone.
        with contextlib.suppress(OSError):
            self.pipe.send_bytes(_LOADER.format(sources=sources, arguments=arguments).encode())

    def ask(self, method: str, *arguments: object, seconds: float = ANSWER_SECONDS) -> Any:
        try:
            self.pipe.send_bytes(json.dumps([method, arguments]).encode())
            self._await(time.monotonic() + seconds)
            answer = json.loads(self.pipe.recv_bytes())
        except (EOFError, OSError):
            raise Refusal(f"the connection ended ({self.last_words()}); check the host and the network") from None
        if "refusal" in answer:
            raise Refusal(answer["refusal"])
        return answer["value"]

    def last_words(self) -> str:
        return last_line(self._said())

    def hang_up(self) -> None:
        with contextlib.suppress(OSError), socket.socket(fileno=os.dup(self.pipe.fileno())) as channel:
            # Unlike closing, this wakes a thread that waits for an answer.
            channel.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Returns once the agent has cleaned up and ended, unless the host has gone silent."""
        self.hang_up()
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(_EXIT_SECONDS if self.platform else 0)
        finally:
            self.process.kill()
            self.process.wait()
            self.pipe.close()
            self._log.close()

    def _await(self, deadline: float) -> None:
        if not self.pipe.poll(max(deadline - time.monotonic(), 0)):
            self.process.kill()
            raise Refusal("it does not answer; check its load, and that its login scripts wait for no input")

    def _said(self) -> bytes:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        # After Ctrl-C another thread closes the log.
        with contextlib.suppress(ValueError):
            self._log.seek(0)
            return self._log.read()
        return b""

    def _why_no_greeting(self) -> Refusal:
        said = self._said()
        if self.process.returncode != _SSH_FAILED:
            remedy = "set its `python` to the path of a Python there"
            return Refusal(f"cannot run {self._host.python} ({last_line(said)}); {remedy}")
        for clue, remedy in _REMEDIES.items():
            if lines := [line for line in said.splitlines() if clue.encode() in line]:
                return Refusal(f"cannot log in ({last_line(lines[-1])}); {remedy}")
        if any(clue.encode() in said for clue in _TURNED_AWAY):
            remedy = "its sshd or a jump host's keeps hanging up, so see that sshd's log and its MaxStartups"
            return TurnedAway(f"cannot log in ({last_line(said)}); {remedy}")
        return Refusal(f"cannot log in ({last_line(said)}); {_CHECK_SSHD}")
