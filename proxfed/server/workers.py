"""Requests to many workers at once, and what to do about those that do not answer."""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from proxfed.arrays import Ints
from proxfed.config.schema import Runtime
from proxfed.errors import InputError
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError
from proxfed.server.events import Emit, Noted
from proxfed.server.seats import Seat
from proxfed.server.switchboard import Switchboard

Item = TypeVar("Item")

_TICK_SECONDS = 0.05
_FIRST_NOTICE_SECONDS, _NOTICE_SECONDS = 5.0, 30.0
# Once a stop is asked for, a worker that is silent this long is not waited for.
_PARTING_SECONDS = 2.0


class Restart(Exception):
    """A worker has lost its state, so the run must go back to a checkpoint. The message is the cause."""


class Departure(Exception):
    """Clients were dropped for good, so the run must be set up again without them."""


class Abandoned(Exception):
    """A stop was asked for while the run was waiting for a silent worker."""


class Workers:
    """Outside `muster`, clients go by the method's numbers: those that have not departed, counted from 0."""

    def __init__(self, board: Switchboard, runtime: Runtime, emit: Emit, interrupted: Callable[[], bool]) -> None:
        self.board, self._seats, self._runtime = board, board.seats, runtime
        self._emit, self._interrupted = emit, interrupted
        self.hosted: dict[Seat, list[int]] = {}
        self.seat_of: list[Seat] = []
        # Nobody can be dropped before there is a checkpoint, which holds what all have agreed on.
        self.may_drop = False
        # The seats that the last request was sent to.
        self.reached: set[Seat] = set()

    def muster(
        self,
        request: pb.ToWorker,
        run: str,
        kind: str,
        read: Callable[[Seat, Any], Sequence[Item]],
        vet: Callable[[Mapping[int, Item]], Mapping[int, str]] | None = None,
    ) -> list[Item]:
        """Wait until a worker has answered for every remaining client. Returns their entries, in order.

        `vet` sees the entries so far, by position, and names the clients to send away.
        """
        remaining, departed = self._seats.remaining(), sorted(self._seats.departed)
        request.roster.run, request.roster.departed[:] = run, departed
        entries: dict[int, Item] = {}
        asked: dict[Seat, int] = {}
        self.hosted, watch = {}, _Watch(_NOTICE_SECONDS, tells_changes=self.board.open_to_sites)
        while True:
            for seat in dict.fromkeys(self._seats.of_client.values()):
                request.roster.clients[:] = clients = [
                    each for each in seat.clients if each not in self._seats.departed
                ]
                if seat.link is None or seat in self.board.renewed:
                    entries = {client: entry for client, entry in entries.items() if client not in seat.clients}
                if clients and clients[0] not in entries and (sequence := self.board.send(seat, request)):
                    asked[seat] = sequence
            self.board.renewed.clear()
            if len(entries) == len(remaining):
                break
            self._look_after([client for client in remaining if client not in entries], watch)
            if (arrived := self.board.receive(_TICK_SECONDS)) and arrived[1].sequence == asked.get(seat := arrived[0]):
                self.hosted[seat] = clients = [each for each in seat.clients if each not in self._seats.departed]
                if (found := self._read(*arrived, kind, read)) is not None:
                    entries.update(zip(clients, found, strict=True))
                    for client, reason in vet(dict(sorted(entries.items()))).items() if vet else ():
                        self.board.send_away(self._seats.of_client[client], InputError(reason), client)
        self.seat_of, self.hosted = [self._seats.of_client[client] for client in remaining], {}
        self.hosted = self.by_seat(np.arange(len(remaining)))
        return [entries[client] for client in remaining]

    def ask(
        self,
        requests: Mapping[Seat, pb.ToWorker],
        kind: str,
        read: Callable[[Seat, Any], Item] = lambda _, message: message,
        timeout: float | None = None,
        needs_one: bool = False,
    ) -> dict[Seat, Item]:
        """What `read` makes of each seat's answer. It raises ProtocolError for one that it cannot use.

        A seat that is silent for `timeout` seconds is left out; with `needs_one`, only once another has answered.
        """
        answers: dict[Seat, Item] = {}
        waiting, watch = dict.fromkeys(requests, 0), _Watch()
        self.reached = set()
        while waiting:
            for seat in waiting:
                if sequence := self.board.send(seat, requests[seat]):
                    waiting[seat] = sequence
                    self.reached.add(seat)
            if arrived := self.board.receive(_TICK_SECONDS):
                seat, frame = arrived
                if frame.sequence != waiting.get(seat):
                    self.board.wasted_bytes += frame.ByteSize()
                elif (answer := self._read(seat, frame, kind, read)) is not None:
                    answers[seat] = answer
                    del waiting[seat]
            for seat in self.board.renewed:
                if seat in self.hosted:
                    cause, seat.offence = seat.offence, ""
                    raise Restart(f"{self._seats.title(seat.clients)} started again" + (cause and f", after: {cause}"))
            if waiting and watch.is_due():
                self._look_after([client for seat in waiting for client in seat.clients], watch)
                may_go_on = timeout is not None and (answers or not needs_one) and watch.seconds() >= timeout
                if may_go_on and all(self._silence(seat, watch) >= (timeout or 0) for seat in waiting):
                    break
        return answers

    def ask_all(self, request: pb.ToWorker, kind: str, read: Callable[[Seat, Any], Sequence[Item]]) -> list[Item]:
        """Every client's entry."""
        return self.by_client(self.ask(dict.fromkeys(self.hosted, request), kind, read), self.hosted)

    def tell_all(self, request: pb.ToWorker) -> None:
        self.ask(dict.fromkeys(self.hosted, request), "done")

    def part(self, requests: Mapping[Seat, pb.ToWorker], timeout: float) -> set[Seat]:
        """Who answered a last request. Those who did are gone, so there is no going back for one that started again."""
        self.hosted, hosted = {}, self.hosted
        try:
            return set(self.ask(requests, "done", timeout=timeout))
        finally:
            self.hosted = hosted

    def by_seat(self, clients: Ints) -> dict[Seat, list[int]]:
        groups: dict[Seat, list[int]] = {}
        for client in clients.tolist():
            groups.setdefault(self.seat_of[client], []).append(client)
        return groups

    @staticmethod
    def by_client(answers: Mapping[Seat, Sequence[Item]], clients: Mapping[Seat, Sequence[int]]) -> list[Item]:
        """The entries in client order, so that no sum depends on the workers."""
        found = {client: entry for seat in answers for client, entry in zip(clients[seat], answers[seat], strict=True)}
        return [found[client] for client in sorted(found)]

    def one_each(self, seat: Seat, entries: Sequence[Item], count: int | None = None) -> Sequence[Item]:
        """`entries`, if there is one for each of the seat's clients, or `count`."""
        if len(entries) != (count := len(self.hosted[seat]) if count is None else count):
            raise ProtocolError(f"it answered for {len(entries)} clients, not {count}")
        return entries

    def names(self, clients: Collection[int]) -> tuple[str, ...]:
        remaining = self._seats.remaining() if self._seats.departed else range(len(self._seats.names))
        return tuple(self._seats.names[remaining[client]] for client in clients)

    def _read(self, seat: Seat, frame: pb.ToServer, kind: str, read: Callable[[Seat, Any], Item]) -> Item | None:
        try:
            if frame.WhichOneof("answer") != kind:
                raise ProtocolError(f"it sent {frame.WhichOneof('answer')} where {kind} was due")
            return read(seat, getattr(frame, kind))
        except ProtocolError as error:
            self.board.send_away(seat, error)
            return None

    def _silence(self, seat: Seat | None, watch: "_Watch") -> float:
        """For how long an answer has been wanted without a sign of life."""
        if seat is None:
            return watch.seconds()
        if seat.link is not None:
            seat.wanted_since = max(seat.wanted_since or 0, self.board.links.heard(seat.link))
        return time.monotonic() - (seat.wanted_since or math.inf)

    def _look_after(self, awaited: list[int], watch: "_Watch") -> None:
        """Say whom the run waits for, and give up on them when the time has come. `awaited` holds positions."""
        seats = self._seats
        silences = {
            each: self._silence(seats.of_client.get(each), watch) for each in awaited if each not in seats.departed
        }
        if self._interrupted() and max(silences.values()) >= _PARTING_SECONDS:
            raise Abandoned
        if self.may_drop and (limit := self._runtime.drop_after):
            gone = [client for client, silence in silences.items() if silence >= limit]
            # When all are silent, the fault is more likely here.
            if 0 < len(gone) < len(seats.names) - len(seats.departed):
                self._drop(gone, limit)
        if watch.should_tell(awaited):
            states: dict[str, list[int]] = {}
            for client, silence in silences.items():
                seat = seats.of_client.get(client)
                state = (
                    "not connected" if not seat or seat.link is None else "silent" if silence > 1 else "still working"
                )
                states.setdefault(state, []).append(client)
            whom = "; ".join(f"{seats.title(clients)} ({state})" for state, clients in states.items())
            self._emit(Noted("waiting", f"waiting for {whom}", tuple(seats.names[client] for client in silences)))

    def _drop(self, clients: list[int], limit: float) -> None:
        seats, reason = self._seats, f"silent for runtime.drop_after = {limit:g} s"
        seats.departed.update(clients)
        for seat in {seats.of_client.get(client) for client in clients}:
            if seat and seat.link is not None and self.board.open_to_sites:
                self.board.links.end(seat.link, f"this site was {reason}, and is dropped for good", at_fault=True)
        message = f"dropped {seats.title(clients)} for good, {reason}; the model will fit the remaining data"
        self._emit(Noted("departure", message, tuple(seats.names[client] for client in clients)))
        raise Departure


class _Watch:
    """The clock of one wait."""

    def __init__(self, first_notice: float = _FIRST_NOTICE_SECONDS, tells_changes: bool = False) -> None:
        self._started = self._looked = time.monotonic()
        self._next_notice, self._tells_changes = first_notice, tells_changes
        self._told: list[int] = []

    def seconds(self) -> float:
        return time.monotonic() - self._started

    def is_due(self) -> bool:
        if due := (now := time.monotonic()) - self._looked >= _TICK_SECONDS:
            self._looked = now
        return due

    def should_tell(self, awaited: list[int]) -> bool:
        if tell := self.seconds() >= self._next_notice or (self._tells_changes and awaited != self._told):
            self._next_notice, self._told = 2 * self.seconds() + _NOTICE_SECONDS, awaited
        return tell
