"""The server's view of its workers: who hosts which clients, and requests to many of them at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from proxfed.errors import InputError, RunError, listing
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import PROTOCOL_VERSION, ProtocolError, parse
from proxfed.server.events import Emit, Joined

Item = TypeVar("Item")


class Links(Protocol):
    """Carries frames to and from the workers, which it numbers from 0. Each starts with the worker's Hello."""

    @property
    def wire_bytes(self) -> int: ...

    def send(self, worker: int, frame: bytes) -> None: ...

    def receive(self) -> tuple[int, bytes | None]:
        """The next frame to arrive, and from whom. None means that this worker's connection is lost."""


class Workers:
    def __init__(self, links: Links, names: Sequence[str]) -> None:
        self.links, self._names = links, names
        self.hosted: dict[int, list[int]] = {}
        self.host_of = np.full(len(names), -1)

    def greet(self, emit: Emit) -> None:
        """Wait until every client has a worker."""
        while np.any(self.host_of < 0):
            worker, hello = self._receive("hello")
            if hello.protocol != PROTOCOL_VERSION:
                raise ProtocolError(f"a worker speaks protocol {hello.protocol}, and the server {PROTOCOL_VERSION}")
            clients = list(hello.clients)
            known = bool(clients) and clients == sorted(set(clients)) and clients[-1] < len(self._names)
            if worker in self.hosted or not known or np.any(self.host_of[clients] >= 0):
                raise ProtocolError("a worker offers clients that are unknown or have a worker already")
            self.hosted[worker], self.host_of[clients] = clients, worker
            emit(Joined("worker", hello.host, hello.pid, tuple(self._names[client] for client in clients)))

    def ask(self, requests: Mapping[int, pb.ToWorker], answer: str) -> dict[int, Any]:
        """Each worker's `answer` to its request. The first failure ends the wait for the others."""
        for worker, request in requests.items():
            self.links.send(worker, request.SerializeToString())
        answers: dict[int, Any] = {}
        while len(answers) < len(requests):
            worker, message = self._receive(answer)
            if worker not in requests or worker in answers:
                raise ProtocolError(f"{self._title(worker)} answered without being asked")
            answers[worker] = message
        return answers

    def ask_all(self, request: pb.ToWorker, answer: str) -> dict[int, Any]:
        return self.ask(dict.fromkeys(self.hosted, request), answer)

    def by_client(
        self,
        answers: Mapping[int, Any],
        entries: Callable[[Any], Sequence[Item]],
        clients: Mapping[int, Sequence[int]] | None = None,
    ) -> list[Item]:
        """The per-client entries of these answers, in client order, so that no sum depends on the workers."""
        found: dict[int, Item] = {}
        for worker, message in answers.items():
            expected, items = (clients or self.hosted)[worker], entries(message)
            if len(items) != len(expected):
                raise ProtocolError(f"{self._title(worker)} answered for {len(items)} clients, not {len(expected)}")
            found.update(zip(expected, items, strict=True))
        return [found[client] for client in sorted(found)]

    def _receive(self, answer: str) -> tuple[int, Any]:
        worker, data = self.links.receive()
        if data is None:
            raise RunError(f"{self._title(worker)} is gone: its process ended, or its connection broke")
        frame = parse(pb.ToServer, data)
        if frame.HasField("failure"):
            failure = frame.failure
            culprits = [self._names[client] for client in failure.clients if client < len(self._names)]
            who = f"client '{culprits[0]}'" if culprits else self._title(worker)
            if failure.bad_input:
                raise InputError(f"{who}: {failure.message}")
            raise RunError(f"{who} failed with {failure.message}")
        if frame.WhichOneof("answer") != answer:
            raise ProtocolError(f"{self._title(worker)} sent {frame.WhichOneof('answer')} where {answer} was due")
        return worker, getattr(frame, answer)

    def _title(self, worker: int) -> str:
        names = [f"'{self._names[client]}'" for client in self.hosted.get(worker, ())]
        return f"the worker of client{'s' * (len(names) > 1)} {listing(names)}" if names else "a worker"
