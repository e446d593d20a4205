"""Links that are function calls. They carry the same frames as gRPC does."""

import time
from collections import deque
from collections.abc import Sequence

from proxfed.errors import RunError
from proxfed.protocol.chunks import chunked_size
from proxfed.transport.links import Arrival, Peer, Responder


class DirectLinks:
    def __init__(self, workers: Sequence[Responder]) -> None:
        self.workers = workers
        self.inbox = deque(enumerate(worker.hello() for worker in workers))
        self.wire_bytes = 0

    def send(self, link: int, frame: bytes, most_answer_bytes: int) -> None:
        self.wire_bytes += chunked_size(len(frame))
        self.inbox.append((link, self.workers[link].answer(frame)))

    def receive(self, seconds: float) -> Arrival | None:
        if not self.inbox:
            return None
        link, frame = self.inbox.popleft()
        self.wire_bytes += chunked_size(len(frame))
        return Arrival(link, frame)

    def heard(self, link: int) -> float:
        """A worker has answered by the time that `send` returns, so none is ever silent."""
        return time.monotonic()

    def peer(self, link: int) -> Peer:
        return Peer()

    def end(self, link: int, reason: str, at_fault: bool) -> None:
        raise RunError(reason)
