"""Requests to many workers at once."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from proxfed.arrays import Ints
from proxfed.errors import InputError
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError
from proxfed.server.membership.dispatcher import Dispatcher
from proxfed.server.membership.failure_detector import NOTICE_SECONDS, TICK_SECONDS, FailureDetector, Wait
from proxfed.server.membership.registry import WorkerSlot

Item = TypeVar("Item")


class Restart(Exception):
    """A worker has lost its state, so the run must go back to a checkpoint. The message is the cause."""


class Workers:
    """Outside `muster`, clients go by the method's numbers: those that have not departed, counted from 0."""

    def __init__(self, board: Dispatcher, vigil: FailureDetector) -> None:
        self.board, self._seats, self.vigil = board, board.seats, vigil
        self.hosted: dict[WorkerSlot, list[int]] = {}
        self.seat_of: list[WorkerSlot] = []
        # The seats that the last request was sent to.
        self.reached: set[WorkerSlot] = set()

    def muster(
        self,
        request: pb.ToWorker,
        run: str,
        kind: str,
        read: Callable[[WorkerSlot, Any], Sequence[Item]],
        vet: Callable[[Mapping[int, Item]], Mapping[int, str]] | None = None,
    ) -> list[Item]:
        """Wait until a worker has answered for every remaining client. Returns their entries, in order.

        `vet` sees the entries so far, by position, and names the clients to send away.
        """
        remaining, departed = self._seats.remaining(), sorted(self._seats.departed)
        request.roster.run, request.roster.departed[:] = run, departed
        entries: dict[int, Item] = {}
        asked: dict[WorkerSlot, int] = {}
        self.hosted, wait = {}, Wait(NOTICE_SECONDS, tells_changes=self.board.open_to_sites)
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
            self.vigil.look([client for client in remaining if client not in entries], wait)
            if (arrived := self.board.receive(TICK_SECONDS)) and arrived[1].sequence == asked.get(seat := arrived[0]):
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
        requests: Mapping[WorkerSlot, pb.ToWorker],
        kind: str,
        read: Callable[[WorkerSlot, Any], Item] = lambda _, message: message,
        timeout: float | None = None,
        needs_one: bool = False,
    ) -> dict[WorkerSlot, Item]:
        """What `read` makes of each seat's answer. It raises ProtocolError for one that it cannot use.

        A seat that is silent for `timeout` seconds is left out; with `needs_one`, only once another has answered.
        """
        answers: dict[WorkerSlot, Item] = {}
        waiting, wait = dict.fromkeys(requests, 0), Wait()
        self.reached = set()
        while waiting:
            for seat in waiting:
                if sequence := self.board.send(seat, requests[seat]):
                    waiting[seat] = sequence
                    self.reached.add(seat)
            if arrived := self.board.receive(TICK_SECONDS):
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
            if waiting and wait.is_due():
                awaited = [each for seat in waiting for each in seat.clients if each not in self._seats.departed]
                silence = min(self.vigil.look(awaited, wait), wait.looked - wait.started)
                if timeout is not None and silence >= timeout and (answers or not needs_one):
                    break
        return answers

    def ask_all(self, request: pb.ToWorker, kind: str, read: Callable[[WorkerSlot, Any], Sequence[Item]]) -> list[Item]:
        """Every client's entry."""
        return self.by_client(self.ask(dict.fromkeys(self.hosted, request), kind, read), self.hosted)

    def tell_all(self, request: pb.ToWorker) -> None:
        self.ask(dict.fromkeys(self.hosted, request), "done")

    def part(self, requests: Mapping[WorkerSlot, pb.ToWorker], timeout: float) -> set[WorkerSlot]:
        """Who answered a last request. Those who did are gone, so there is no going back for one that started again."""
        self.hosted, hosted = {}, self.hosted
        try:
            return set(self.ask(requests, "done", timeout=timeout))
        finally:
            self.hosted = hosted

    def by_seat(self, clients: Ints) -> dict[WorkerSlot, list[int]]:
        """`clients` are ascending. The lists must not be changed."""
        if len(clients) == len(self.seat_of) and self.hosted:
            return dict(self.hosted)
        groups: dict[WorkerSlot, list[int]] = {}
        for client in clients.tolist():
            groups.setdefault(self.seat_of[client], []).append(client)
        return groups

    @staticmethod
    def by_client(
        answers: Mapping[WorkerSlot, Sequence[Item]], clients: Mapping[WorkerSlot, Sequence[int]]
    ) -> list[Item]:
        """The entries in client order, so that no sum depends on the workers."""
        found: dict[int, Item] = {}
        for seat, entries in answers.items():
            found.update(zip(clients[seat], entries, strict=True))
        return list(map(found.__getitem__, sorted(found)))

    def one_each(self, seat: WorkerSlot, entries: Sequence[Item], count: int | None = None) -> Sequence[Item]:
        """`entries`, if there is one for each of the seat's clients, or `count`."""
        if len(entries) != (count := len(self.hosted[seat]) if count is None else count):
            raise ProtocolError(f"it answered for {len(entries)} clients, not {count}")
        return entries

    def names(self, clients: Collection[int]) -> tuple[str, ...]:
        remaining = self._seats.remaining() if self._seats.departed else range(len(self._seats.names))
        return tuple(self._seats.names[remaining[client]] for client in clients)

    def _read(
        self, seat: WorkerSlot, frame: pb.ToServer, kind: str, read: Callable[[WorkerSlot, Any], Item]
    ) -> Item | None:
        try:
            if frame.WhichOneof("answer") != kind:
                raise ProtocolError(f"it sent {frame.WhichOneof('answer')} where {kind} was due")
            return read(seat, getattr(frame, kind))
        except ProtocolError as error:
            self.board.send_away(seat, error)
            return None
