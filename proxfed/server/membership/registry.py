"""Who is let in, and which worker hosts which clients."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from proxfed.errors import listing
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import PROTOCOL_VERSION, ProtocolError
from proxfed.transport.links import Peer


@dataclass(eq=False)
class WorkerSlot:
    """The place of one worker. It outlasts a connection, and a process."""

    # Positions in the config's order.
    clients: tuple[int, ...]
    incarnation: str = ""
    link: int | None = None
    # The sequence number of the request that it is working on, or 0.
    owes: int = 0
    # Since when an answer has been wanted of it, on the monotonic clock.
    wanted_since: float | None = None
    # Why it was last sent away.
    offence: str = ""
    # Of the protocol, as its worker knows it.
    revision: int = 0

    def want_answer(self) -> None:
        if self.wanted_since is None:
            self.wanted_since = time.monotonic()


class WorkerRegistry:
    def __init__(self, names: Sequence[str], by_name: bool) -> None:
        """With `by_name`, each worker is a site that says who it is; else it says which positions it hosts."""
        self.names, self._by_name = names, by_name
        self._positions = {name: position for position, name in enumerate(names)}
        self.of_client: dict[int, WorkerSlot] = {}
        self.of_link: dict[int, WorkerSlot] = {}
        self.departed: set[int] = set()
        self.least_revision = 0

    def remaining(self) -> list[int]:
        return [client for client in range(len(self.names)) if client not in self.departed]

    def claimed(self, hello: pb.Hello, peer: Peer) -> WorkerSlot:
        """The seat that this Hello asks for. Raises ProtocolError if it may not have it."""
        if hello.protocol != PROTOCOL_VERSION:
            versions = f"the site speaks protocol {hello.protocol}, and the server {PROTOCOL_VERSION}"
            raise ProtocolError(f"{versions}; install the same proxfed at both ends")
        if hello.revision < self.least_revision:
            raise ProtocolError("the site's proxfed is too old for this run's config; install the server's version")
        clients = (self._position(hello.site, peer),) if self._by_name else tuple(hello.clients)
        if not hello.incarnation or not clients or max(clients) >= len(self.names):
            raise ProtocolError("its Hello is incomplete, or offers unknown clients")
        seat = self.of_client.get(clients[0]) or WorkerSlot(clients)
        if any(self.of_client.get(client, seat) is not seat for client in clients) or seat.clients != clients:
            raise ProtocolError("it offers clients that have another worker")
        if self._by_name and seat.link is not None and seat.incarnation != hello.incarnation:
            raise ProtocolError(f"site '{hello.site}' has joined already; stop that join, or wait 30 s if it has died")
        seat.revision = hello.revision
        self.of_client |= dict.fromkeys(clients, seat)
        return seat

    def connect(self, seat: WorkerSlot, link: int | None) -> None:
        if seat.link is not None:
            del self.of_link[seat.link]
        seat.link, seat.owes = link, 0
        if link is not None:
            self.of_link[link] = seat

    def title(self, clients: Sequence[int]) -> str:
        kind = "site" if self._by_name else "client"
        return f"{kind}{'s' * (len(clients) > 1)} {listing(repr(self.names[client]) for client in clients)}"

    def _position(self, site: str, peer: Peer) -> int:
        shown = repr(site[:80])
        if peer.certified not in (None, site):
            raise ProtocolError(
                f"the certificate is that of {peer.certified!r}, not of {shown}; use the site's own keys"
            )
        if site not in self._positions:
            raise ProtocolError(f"{shown} is not a site of this run; check --site against the server's data.sites")
        if self._positions[site] in self.departed:
            raise ProtocolError(f"site {shown} was dropped from this run for good, by runtime.drop_after")
        return self._positions[site]
