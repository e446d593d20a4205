"""What the server needs of a transport, and what a transport needs of a worker."""

from typing import NamedTuple, Protocol


class Arrival(NamedTuple):
    link: int
    # None once the link has ended.
    frame: bytes | None
    # Why it ended, if the other end broke the protocol.
    offence: str = ""


class Peer(NamedTuple):
    address: str = ""
    # The name in its certificate, where there is one.
    certified: str | None = None


class Responder(Protocol):
    """A worker."""

    finished: bool
    # How often the server wants a sign of life while it computes.
    heartbeat_seconds: float

    def hello(self) -> bytes: ...

    def answer(self, data: bytes) -> bytes: ...


class Links(Protocol):
    """Connections, numbered in the order in which they were made. The first frame of each is a worker's Hello."""

    @property
    def wire_bytes(self) -> int: ...

    def send(self, link: int, frame: bytes, most_answer_bytes: int) -> None: ...

    def receive(self, seconds: float) -> Arrival | None:
        """What arrives next, or None after that long."""

    def heard(self, link: int) -> float:
        """When anything last came over the link, a heartbeat included, on the monotonic clock."""

    def peer(self, link: int) -> Peer: ...

    def end(self, link: int, reason: str, at_fault: bool) -> None:
        """Close the link, and tell the worker why it must not dial again."""
