"""The hosts of a cluster file, all asked at once."""

import contextlib
import random
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

from proxfed.config.cluster_file import load_cluster_file
from proxfed.errors import InputError, ProxfedError
from proxfed.launch.ssh.agent.refusal import Refusal
from proxfed.launch.ssh.connection import SshConnection, TurnedAway

_OLDEST_PYTHON = (3, 11)
# By default an sshd, such as that of a jump host, begins to drop connections when ten are waiting to log in.
_DIALS_AT_ONCE = 8
# The longest pauses before further tries, for an sshd that is stricter or has other users.
_PAUSE_SECONDS = (0.5, 1, 2, 4, 4, 8, 8)

Answer = TypeVar("Answer")


def refuse(problems: Mapping[str, str], kind: type[ProxfedError] = InputError) -> None:
    """Raise if any host has a problem, with a line for each."""
    if problems:
        raise kind("\n".join(f"host {name}: {problem}" for name, problem in problems.items()))


class Hosts:
    """A context whose end closes every connection, and with it every node that was not released."""

    def __init__(self, path: Path) -> None:
        self.path, self.file = path, load_cluster_file(path)
        self.links: dict[str, SshConnection] = {}
        # What each agent's `describe` said.
        self.facts: dict[str, dict[str, Any]] = {}
        self._opened: list[SshConnection] = []
        self._dials = threading.Semaphore(_DIALS_AT_ONCE)
        # After Ctrl-C, the threads that still wait for their turn must open nothing.
        self._closed, self._opening = threading.Event(), threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._opening, contextlib.ExitStack() as closing:
            self._closed.set()
            for link in self._opened:
                closing.callback(link.close)
                link.hang_up()

    def connect(self, lock: bool = False) -> dict[str, str]:
        """Reach as many hosts as possible. Returns the problems of the others."""

        def connect(name: str) -> dict[str, Any]:
            link = self.links[name] = self.open_link(name)
            if lock:
                link.ask("lock")
            facts: dict[str, Any] = link.ask("describe")
            return facts | {"ip": self.file.hosts[name].ip or facts["ip"], "python": link.python}

        self.facts, problems = self.attempt(connect, self.file.hosts)
        return problems

    def close_last_link(self) -> None:
        self._opened.pop().close()

    def open_link(self, name: str) -> SshConnection:
        link = self._log_in(name)
        if link.platform != "linux":
            raise Refusal(f"it runs {link.platform}, and Ray joins only Linux machines; take it out of the file")
        if link.python < _OLDEST_PYTHON:
            raise Refusal(other_python(link.python))
        link.load_agent(quote(self.path.stem, safe=""), name, self.file.install)
        return link

    def attempt(
        self, action: Callable[[str], Answer], names: Iterable[str]
    ) -> tuple[dict[str, Answer], dict[str, str]]:
        """The answers of the hosts on which `action` worked, and the problems of the others."""
        answers, problems = {}, {}
        pool = ThreadPoolExecutor(len(self.file.hosts))
        try:
            for name, future in [(name, pool.submit(action, name)) for name in names]:
                try:
                    answers[name] = future.result()
                except Refusal as refusal:
                    problems[name] = str(refusal)
        finally:
            # After Ctrl-C the threads end when the connections do.
            pool.shutdown(wait=False)
        return answers, problems

    def each(self, action: Callable[[str], Answer], kind: type[ProxfedError] = InputError) -> dict[str, Answer]:
        answers, problems = self.attempt(action, self.file.hosts)
        refuse(problems, kind)
        return answers

    def ask_all(self, method: str, *arguments: object) -> dict[str, Any]:
        return self.each(lambda name: self.links[name].ask(method, *arguments))

    def _log_in(self, name: str) -> SshConnection:
        for pause in _PAUSE_SECONDS:
            with contextlib.suppress(TurnedAway):
                return self._dial(name)
            # Those that were turned away together must not come back together.
            self._closed.wait(random.uniform(pause / 2, pause))
        return self._dial(name)

    def _dial(self, name: str) -> SshConnection:
        with self._dials:
            with self._opening:
                if self._closed.is_set():
                    raise Refusal("the command has ended")
                self._opened.append(link := SshConnection(name, self.file.hosts[name]))
            try:
                link.await_greeting()
            except TurnedAway:
                with self._opening:
                    self._opened.remove(link)
                    link.close()
                raise
        return link


def other_python(version: tuple[int, ...]) -> str:
    theirs, ours = (".".join(map(str, each[:2])) for each in (version, sys.version_info[:2]))
    return f"it has Python {theirs} and this machine {ours}; set its `python` to a Python {ours}"
