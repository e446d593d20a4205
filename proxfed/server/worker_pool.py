"""Runs exchanges: asks the workers, and adds their answers as they arrive."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from proxfed.aggregation.reductions import Total
from proxfed.arrays import Ints
from proxfed.errors import InputError
from proxfed.memory import gigabytes
from proxfed.protocol import messages as m
from proxfed.protocol.answers import AnswerFrame
from proxfed.protocol.codec import MOST_FRAME_BYTES
from proxfed.protocol.exchange import Exchange, ExchangeResult
from proxfed.server.membership.dispatcher import Dispatcher
from proxfed.server.membership.failure_detector import NOTICE_SECONDS, TICK_SECONDS, FailureDetector, Wait
from proxfed.server.membership.registry import WorkerRegistry, WorkerSlot
from proxfed.server.wire_accounts import WireAccounts


class Restart(Exception):
    """A worker has lost its state, so the run must go back to a checkpoint. The message is the cause."""


class Part(NamedTuple):
    """One worker's share of an exchange."""

    result: ExchangeResult
    frame: m.RequestFrame
    # Those of its clients who reply.
    present: list[int]


class WorkerPool:
    """Clients go by the method's numbers: those that have not departed, counted from 0."""

    def __init__(
        self, registry: WorkerRegistry, dispatcher: Dispatcher, detector: FailureDetector, accounts: WireAccounts
    ) -> None:
        self._accounts = accounts
        self._registry, self._dispatcher, self._detector = registry, dispatcher, detector
        self._hosted: dict[WorkerSlot, list[int]] = {}
        self._worker_of: list[WorkerSlot] = []
        # What each worker has yet to acknowledge, by answering a frame that carries it.
        self._confirmations: dict[WorkerSlot, m.Confirmation] = {}
        self._deferred: dict[WorkerSlot, Sequence[m.Request]] = {}
        # The longest that a worker took for deferred requests in the last round trip.
        self.deferred_seconds = 0.0
        # Whether the last round trip went on without somebody.
        self.has_silent = False
        # The workers that the last round could not be sent to.
        self._unreached: set[WorkerSlot] = set()
        self.positions = registry.remaining()
        # Under secure sums: the members of each group that remains, and the fingerprint of their roster.
        self.groups: Sequence[Ints] = ()
        self._fingerprint = ""

    @property
    def are_sites(self) -> bool:
        return self._registry.are_sites

    @property
    def are_compact(self) -> bool:
        """Whether all know `COMPACT_REVISION`."""
        return all(worker.is_compact for worker in self._hosted)

    @property
    def least_revision(self) -> int:
        return min(worker.revision for worker in self._hosted)

    @property
    def departed(self) -> list[int]:
        """By position."""
        return sorted(self._registry.departed)

    def names(self, clients: Collection[int]) -> tuple[str, ...]:
        return tuple(self._registry.names[self.positions[client]] for client in clients)

    def title(self, clients: Sequence[int]) -> str:
        return self._registry.title([self.positions[client] for client in clients])

    def with_their_workers(self, clients: Collection[int]) -> list[int]:
        """All the clients that share a worker with one of these."""
        return [each for worker in {self._worker_of[client] for client in clients} for each in self._hosted[worker]]

    def limit_answers(self, most_bytes: int) -> None:
        self._dispatcher.limit_answers(most_bytes)

    def allow_departures(self, allowed: bool) -> None:
        self._detector.may_drop = allowed

    def send_away(self, client: int, reason: str) -> None:
        self._dispatcher.send_away(self._worker_of[client], InputError(reason))

    def wait_for_workers(
        self, exchange: Exchange, run: str, validate: Callable[[Mapping[int, Any]], Mapping[int, str]] | None = None
    ) -> list[Any]:
        """The first exchange of a set-up, which lasts until a worker has answered for every remaining client.

        Returns each client's reply, and here they go by position. `validate` sees the replies so far, and names the
        clients to send away.
        """
        registry, dispatcher = self._registry, self._dispatcher
        self.positions, self._hosted, self._confirmations, self._deferred = registry.remaining(), {}, {}, {}
        answer_bytes: dict[WorkerSlot, int] = {}
        replies: dict[int, Any] = {}
        asked: dict[WorkerSlot, tuple[int, m.RequestFrame]] = {}
        wait = Wait(NOTICE_SECONDS, tells_changes=self.are_sites)
        while True:
            restarted = dispatcher.take_restarted()
            for worker in registry.workers():
                if worker.link is None or worker in restarted:
                    replies = {client: reply for client, reply in replies.items() if client not in worker.clients}
                if (clients := registry.remaining_of(worker)) and clients[0] not in replies:
                    roster = m.Roster(run, clients, self.departed, m.REVISION, self._detector.heartbeat_seconds)
                    frame = m.RequestFrame(
                        exchange.request(clients), roster=roster._replace(fingerprint=self._fingerprint)
                    )
                    frame = asked[worker][1] if worker in asked else frame
                    if sequence := dispatcher.send(worker, frame):
                        asked[worker] = sequence, frame
            if len(replies) == len(self.positions):
                break
            self._detector.look([client for client in self.positions if client not in replies], wait)
            if (arrived := dispatcher.receive(TICK_SECONDS)) and arrived[0] in asked:
                (worker, answer), result = arrived, ExchangeResult(exchange)
                (sequence, frame), clients = asked[worker], registry.remaining_of(worker)
                if answer.sequence == sequence and self._add(worker, [Part(result, frame, clients)], answer):
                    answer_bytes[worker] = result.separate_bytes
                    replies.update(zip(clients, result.total["reply"], strict=True))
                    for client, reason in validate(dict(sorted(replies.items()))).items() if validate else ():
                        dispatcher.send_away(registry.of_client[client], InputError(reason), client)
        self._worker_of = [registry.of_client[client] for client in self.positions]
        self._hosted = self._by_worker(np.arange(len(self.positions)))
        self._accounts.book_first_exchange(exchange, self.positions, sum(answer_bytes.values()))
        return [replies[client] for client in self.positions]

    def run(self, exchange: Exchange, timeout: float | None = None) -> Total:
        """A worker that is silent for `timeout` seconds is left out, and so are its clients."""
        return self.run_together([exchange], timeout)[0]

    def run_together(self, exchanges: Sequence[Exchange], timeout: float | None = None) -> list[Total]:
        """In this order, and in one round trip. A round must come first."""
        self.deferred_seconds, results = 0.0, []
        # Among our own workers a round trip costs little, and one that restarts before the very end can be repaired.
        is_one_trip = len(exchanges) == 1 or (self.are_compact and (self.are_sites or exchanges[-1].kind != "finish"))
        for together in [exchanges] if is_one_trip else [[exchange] for exchange in exchanges]:
            for result in self._round_trip(together, timeout):
                result.exchange.conclude(result.total)
                results.append(result)
        self._accounts.book_trip(results)
        return [result.total for result in results]

    def defer(self, request: m.Request) -> None:
        """A request without a reply, for all. It rides on each site's next frame, and is sent to others at once."""
        self._accounts.book_deferred(request, len(self.positions))
        if self.are_sites and self.are_compact:
            self._deferred = {worker: [*self._deferred.get(worker, ()), request] for worker in self._hosted}
        else:
            self._round_trip([Exchange(lambda _: request)], None)

    def _round_trip(self, exchanges: Sequence[Exchange], timeout: float | None) -> list[ExchangeResult]:
        results = list(map(self._result_of, exchanges))
        parts: dict[WorkerSlot, list[Part]] = {}
        for exchange, result in zip(exchanges, results, strict=True):
            members = self._by_worker(exchange.cohort)
            present = members if exchange.present is exchange.cohort else self._by_worker(exchange.present)
            for worker, clients in members.items():
                frame = _request_frame(worker, exchange, clients, len(own := present.get(worker, [])))
                parts.setdefault(worker, []).append(Part(result, frame._replace(number=result.number), own))
        self._dispatcher.allow_answers(sum(result.answer_bytes() for result in results))
        frames = {worker: self._frame(worker, own) for worker, own in parts.items()}
        waiting, wait, is_round = dict.fromkeys(frames, 0), Wait(), exchanges[0].kind == "round"
        if is_round:
            self._unreached = set(frames)
        # If all are silent in a round, going on would only use up rounds.
        needs_one = is_round and len(frames) == len(self._hosted)
        has_lost = False
        while waiting:
            for worker in waiting:
                if sequence := self._dispatcher.send(worker, frames[worker]):
                    waiting[worker] = sequence
                    self._unreached.discard(worker)
            if arrived := self._dispatcher.receive(TICK_SECONDS):
                worker, answer = arrived
                if answer.sequence != waiting.get(worker):
                    self._dispatcher.count_as_wasted(answer.size)
                elif self._add(worker, parts[worker], answer):
                    del waiting[worker]
                    self._acknowledge(worker, frames[worker], answer)
                # It may be as large as the model, and is not to be held while the next arrives.
                del arrived, answer
            # Those who have answered the last request are gone, so there is no going back then.
            if exchanges[-1].kind != "finish":
                self._refuse_restarts()
            elif self.are_sites:
                has_lost |= self._leave_out_restarted(waiting)
            if waiting and wait.is_due():
                awaited = [client for worker in waiting for client in self._registry.remaining_of(worker)]
                silence = min(self._detector.look(awaited, wait), wait.looked - wait.started)
                if timeout is not None and silence >= timeout and not (needs_one and self._is_empty_without(waiting)):
                    break
        if exchanges[-1].kind == "finish" and self.are_sites:
            for worker in waiting:
                self._dispatcher.hang_up(worker, "the run ended while this site was silent; ask for its model.npz")
        self.has_silent = has_lost or bool(waiting)
        return results

    def reached(self, clients: list[int]) -> list[int]:
        """Those of them whose worker was sent the last round."""
        return (
            [each for each in clients if self._worker_of[each] not in self._unreached] if self._unreached else clients
        )

    def confirm(self, round: int, clients: Ints, aggregate: Callable[[list[int]], Sequence[bytes]]) -> None:
        """These clients' replies were used. They learn it, and their `aggregate`, with their worker's next frame."""
        for worker, own in self._by_worker(clients).items():
            self._confirmations[worker] = m.Confirmation(round, aggregate(own))

    def _frame(self, worker: WorkerSlot, parts: Sequence[Part]) -> m.RequestFrame:
        request = parts[0].frame.request
        takes_confirmation = worker.is_compact or isinstance(request, m.Train | m.Save | m.Finish)
        confirmation = self._confirmations.get(worker) if takes_confirmation else None
        after = [part.frame for part in parts[1:]]
        return parts[0].frame._replace(confirmation=confirmation, before=self._deferred.get(worker, ()), after=after)

    def _is_empty_without(self, silent: Collection[WorkerSlot]) -> bool:
        """Of an exchange with all workers."""
        return len(silent) == len(self._hosted)

    def _result_of(self, exchange: Exchange) -> ExchangeResult:
        return ExchangeResult(exchange)

    def _replies_in(self, answer: AnswerFrame, request: m.Request) -> m.Replies:
        return answer.replies(request)

    def _add(self, worker: WorkerSlot, parts: Sequence[Part], answer: AnswerFrame) -> bool:
        """Whether the answer could be used. If not, its worker is sent away."""
        try:
            for (result, frame, present), own in zip(parts, (answer, *answer.after(len(parts) - 1)), strict=True):
                result.add(present, replies := self._replies_in(own, frame.request), frame.summed)
                if result.exchange.kind != "round":
                    self._accounts.book_written(result.exchange.kind, frame.request, size := own.body_size())
                    result.separate_bytes += (not self.are_sites and replies.separate_bytes) or size * len(present)
        except m.ProtocolError as error:
            self._dispatcher.send_away(worker, error)
            return False
        return True

    def _acknowledge(self, worker: WorkerSlot, frame: m.RequestFrame, answer: AnswerFrame) -> None:
        if frame.confirmation:
            self._confirmations.pop(worker, None)
        for request in self._deferred.pop(worker, ()):
            self._accounts.book_written("setup", request, 0)
            self.deferred_seconds = max(self.deferred_seconds, answer.seconds_before)

    def _refuse_restarts(self) -> None:
        for worker in self._dispatcher.restarted:
            if worker in self._hosted:
                cause, worker.offence = worker.offence, ""
                raise Restart(f"{self._registry.title(worker.clients)} started again" + (cause and f", after: {cause}"))

    def _leave_out_restarted(self, waiting: dict[WorkerSlot, int]) -> bool:
        """Whether there were any. A site's new process was never set up, so it could not store the model."""
        restarted = waiting.keys() & self._dispatcher.restarted
        for worker in restarted:
            del waiting[worker]
            self._dispatcher.hang_up(worker, "the run ended while this site started again; ask for its model.npz")
        return bool(restarted)

    def _by_worker(self, clients: Ints | None) -> dict[WorkerSlot, list[int]]:
        """`clients` are ascending. What is returned must not be changed."""
        if clients is None or (self._hosted and len(clients) == len(self._worker_of)):
            return self._hosted
        groups: dict[WorkerSlot, list[int]] = {}
        for client in clients.tolist():
            groups.setdefault(self._worker_of[client], []).append(client)
        return groups


def _request_frame(worker: WorkerSlot, exchange: Exchange, members: list[int], present: int) -> m.RequestFrame:
    summed = worker.is_compact and exchange.is_worth_summing(present)
    if (size := exchange.answer_bytes(present, summed)) > MOST_FRAME_BYTES:
        raise InputError(
            f"runtime.workers: a worker's answer would be {gigabytes(size)}, and a frame holds 2 GiB; "
            "use more workers, so that each has fewer clients"
        )
    return m.RequestFrame(exchange.request(members), summed)
