"""Turns what arrives on the links into answers from seats: admits workers, and discards what is late or repeated."""

import itertools
from collections.abc import Sequence

from proxfed.errors import InputError, ProxfedError, RunError
from proxfed.events import Emit, Joined, Noted
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import MOST_FRAME_BYTES, ProtocolError, parse
from proxfed.server.membership.registry import WorkerRegistry, WorkerSlot
from proxfed.transport.links import Arrival, Links

# Of any text that a worker sends, no more than this is shown or stored.
LONGEST_TEXT = 300


class Dispatcher:
    def __init__(self, links: Links, names: Sequence[str], open_to_sites: bool, emit: Emit) -> None:
        """Where sites join, a fault of one sends it away. Among our own workers, it ends the run."""
        self.links, self.seats, self.open_to_sites, self._emit = (
            links,
            WorkerRegistry(names, open_to_sites),
            open_to_sites,
            emit,
        )
        self._sequence = itertools.count(1)
        self._most_answer_bytes = MOST_FRAME_BYTES
        # The bytes of answers that were not used.
        self.wasted_bytes = 0
        # The seats that a new process has taken since this list was last cleared.
        self.renewed: list[WorkerSlot] = []
        # Frames may still arrive on a link after it was ended here.
        self._ended: set[int] = set()

    def limit_answers(self, most_bytes: int) -> None:
        """For a site, which is one client. Our own workers are trusted."""
        if self.open_to_sites:
            self._most_answer_bytes = most_bytes

    def send(self, seat: WorkerSlot, request: pb.ToWorker) -> int:
        """The request's sequence number; 0 if the seat is empty or busy, and nothing was sent."""
        seat.want_answer()
        if seat.link is None or seat.owes:
            return 0
        seat.owes = request.sequence = next(self._sequence)
        self.links.send(seat.link, request.SerializeToString(), self._most_answer_bytes)
        return seat.owes

    def receive(self, seconds: float) -> tuple[WorkerSlot, pb.ToServer] | None:
        """The answer that a seat owed, if that is what arrives next."""
        if (arrival := self.links.receive(seconds)) is None:
            return None
        if arrival.link in self._ended:
            self.wasted_bytes += len(arrival.frame or b"")
            return None
        seat = self.seats.of_link.get(arrival.link)
        try:
            if arrival.offence:
                raise ProtocolError(arrival.offence)
            if seat:
                return self._answer(seat, arrival)
            self._admit(arrival)
        except ProtocolError as error:
            if seat:
                self.send_away(seat, error)
            elif self.open_to_sites:
                self._refuse(arrival.link, f"a connection from {self.links.peer(arrival.link).address}", str(error))
            else:
                raise
        return None

    def send_away(self, seat: WorkerSlot, error: ProxfedError, client: int | None = None) -> None:
        """Its state is no longer trusted: it must join again as a new process."""
        who = self.seats.title(seat.clients if client is None else [client])
        if not self.open_to_sites:
            raise (InputError if isinstance(error, InputError) else RunError)(f"{who}: {error}")
        if seat.link is not None:
            self._refuse(seat.link, who, str(error))
        self.seats.connect(seat, None)
        seat.incarnation, seat.offence = "", str(error)

    def dismiss_all(self, reason: str) -> None:
        for link in self.seats.of_link:
            self.links.end(link, reason, at_fault=False)

    def hang_up(self, seat: WorkerSlot, reason: str) -> None:
        if seat.link is not None:
            self._end(seat.link, reason)
        self.seats.connect(seat, None)

    def _end(self, link: int, reason: str) -> None:
        self.links.end(link, reason, at_fault=True)
        self._ended.add(link)

    def _refuse(self, link: int, who: str, reason: str) -> None:
        self._end(link, reason)
        self._emit(Noted("refusal", f"refused {who}: {reason}"))

    def _admit(self, arrival: Arrival) -> None:
        if arrival.frame is None:
            return
        frame, peer = parse(pb.ToServer, arrival.frame), self.links.peer(arrival.link)
        if not frame.HasField("hello"):
            raise ProtocolError("it did not begin with Hello")
        hello, seat = frame.hello, self.seats.claimed(frame.hello, peer)
        self.hang_up(seat, "a newer connection has taken this one's place")
        self.seats.connect(seat, arrival.link)
        names = tuple(self.seats.names[client] for client in seat.clients)
        if hello.incarnation == seat.incarnation:
            self._emit(Noted("reconnect", f"{self.seats.title(seat.clients)} connected again", names))
        else:
            seat.incarnation = hello.incarnation
            self.renewed.append(seat)
            self._emit(Joined("worker", hello.host[:LONGEST_TEXT], hello.pid, names))

    def _answer(self, seat: WorkerSlot, arrival: Arrival) -> tuple[WorkerSlot, pb.ToServer] | None:
        if arrival.frame is None:
            self.seats.connect(seat, None)
            return None
        frame = parse(pb.ToServer, arrival.frame)
        if frame.HasField("failure"):
            failure = frame.failure
            message = failure.message[:LONGEST_TEXT] if self.open_to_sites else failure.message
            error = InputError(message) if failure.bad_input else RunError(f"it failed with {message}")
            self.send_away(seat, error, next((each for each in failure.clients if each in seat.clients), None))
        elif not seat.owes or frame.sequence != seat.owes:
            self.wasted_bytes += len(arrival.frame)
        else:
            seat.owes, seat.wanted_since = 0, None
            return seat, frame
        return None
