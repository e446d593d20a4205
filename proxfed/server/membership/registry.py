"""Who is let in, and which worker hosts which clients."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from proxfed.errors import listing
from proxfed.protocol.messages import COMPACT_REVISION, PROTOCOL_VERSION, Hello, ProtocolError, RequestFrame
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
    last_sequence: int = 0
    # The last request, until it is answered.
    unanswered: RequestFrame | None = None
    # Since when an answer has been wanted of it, on the monotonic clock.
    wanted_since: float | None = None
    # Why it was last sent away.
    offence: str = ""
    # Of the protocol, as its worker knows it.
    revision: int = 0

    @property
    def is_compact(self) -> bool:
        return self.revision >= COMPACT_REVISION

    def want_answer(self) -> None:
        if self.wanted_since is None:
            self.wanted_since = time.monotonic()


class AlreadyJoined(ProtocolError):
    def __init__(self, site: str, worker: WorkerSlot) -> None:
        super().__init__(f"site '{site}' has joined already; stop that join first")
        self.worker = worker


class WorkerRegistry:
    def __init__(self, names: Sequence[str], are_sites: bool, least_revision: int, departed: Collection[int]) -> None:
        """With `are_sites`, each worker is a site that says who it is; else it says which positions it hosts."""
        self.names, self.are_sites = names, are_sites
        self._positions = {name: position for position, name in enumerate(names)}
        self.of_client: dict[int, WorkerSlot] = {}
        self.of_link: dict[int, WorkerSlot] = {}
        self.departed, self._least_revision = set(departed), least_revision
        # Under secure sums, the positions of the clients who can only leave together.
        self.groups: Sequence[Sequence[int]] = ()

    def workers(self) -> list[WorkerSlot]:
        return list(dict.fromkeys(self.of_client.values()))

    def remaining_of(self, worker: WorkerSlot) -> list[int]:
        return [client for client in worker.clients if client not in self.departed]

    def remaining(self) -> list[int]:
        return [client for client in range(len(self.names)) if client not in self.departed]

    def with_their_groups(self, clients: Collection[int]) -> list[int]:
        return sorted({*clients, *(each for group in self.groups if set(group) & set(clients) for each in group)})

    def claimed(self, hello: Hello, peer: Peer) -> WorkerSlot:
        """The slot that this Hello asks for. Raises ProtocolError if it may not have it."""
        if hello.protocol != PROTOCOL_VERSION:
            versions = f"the site speaks protocol {hello.protocol}, and the server {PROTOCOL_VERSION}"
            raise ProtocolError(f"{versions}; install the same proxfed at both ends")
        if hello.revision < self._least_revision:
            raise ProtocolError("the site's proxfed is too old for this run's config; install the server's version")
        clients = (self._position(hello.site, peer),) if self.are_sites else tuple(hello.clients)
        if not hello.incarnation or not clients or max(clients) >= len(self.names):
            raise ProtocolError("its Hello is incomplete, or offers unknown clients")
        worker = self.of_client.get(clients[0]) or WorkerSlot(clients)
        if any(self.of_client.get(client, worker) is not worker for client in clients) or worker.clients != clients:
            raise ProtocolError("it offers clients that have another worker")
        if self.are_sites and worker.link is not None and worker.incarnation != hello.incarnation:
            raise AlreadyJoined(hello.site, worker)
        worker.revision = hello.revision
        self.of_client |= dict.fromkeys(clients, worker)
        return worker

    def connect(self, worker: WorkerSlot, link: int | None) -> None:
        if worker.link is not None:
            del self.of_link[worker.link]
        worker.link, worker.owes = link, 0
        if link is not None:
            self.of_link[link] = worker

    def title(self, clients: Sequence[int]) -> str:
        kind = "site" if self.are_sites else "client"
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
            raise ProtocolError(f"site {shown} was dropped from this run for good, by runtime.drop_after or data.sites")
        return self._positions[site]
