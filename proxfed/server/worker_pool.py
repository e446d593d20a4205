"""Runs exchanges: asks the workers, and adds their answers as they arrive."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.aggregator import Aggregator
from proxfed.aggregation.reductions import Total
from proxfed.arrays import Ints
from proxfed.errors import InputError
from proxfed.memory import gigabytes
from proxfed.protocol import messages as m
from proxfed.protocol.answers import AnswerFrame
from proxfed.protocol.codec import MOST_FRAME_BYTES
from proxfed.protocol.exchange import Declined, Exchange
from proxfed.server.membership.dispatcher import Dispatcher
from proxfed.server.membership.failure_detector import NOTICE_SECONDS, TICK_SECONDS, FailureDetector, Wait
from proxfed.server.membership.registry import WorkerRegistry, WorkerSlot


class Restart(Exception):
    """A worker has lost its state, so the run must go back to a checkpoint. The message is the cause."""


class WorkerPool:
    """Clients go by the method's numbers: those that have not departed, counted from 0."""

    def __init__(self, registry: WorkerRegistry, dispatcher: Dispatcher, detector: FailureDetector) -> None:
        self._registry, self._dispatcher, self._detector = registry, dispatcher, detector
        self._hosted: dict[WorkerSlot, list[int]] = {}
        self._worker_of: list[WorkerSlot] = []
        # What each worker has yet to acknowledge, by answering a frame that carries it.
        self._confirmations: dict[WorkerSlot, m.Confirmation] = {}
        # The workers that the last exchange could not be sent to.
        self._unreached: set[WorkerSlot] = set()
        self.positions = registry.remaining()

    @property
    def are_sites(self) -> bool:
        return self._registry.are_sites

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
        self.positions, self._hosted, self._confirmations = registry.remaining(), {}, {}
        replies: dict[int, Any] = {}
        asked: dict[WorkerSlot, tuple[int, m.RequestFrame]] = {}
        wait = Wait(NOTICE_SECONDS, tells_changes=self.are_sites)
        while True:
            restarted = dispatcher.take_restarted()
            for worker in registry.workers():
                if worker.link is None or worker in restarted:
                    replies = {client: reply for client, reply in replies.items() if client not in worker.clients}
                if (clients := registry.remaining_of(worker)) and clients[0] not in replies:
                    frame = m.RequestFrame(exchange.request(clients), roster=m.Roster(run, clients, self.departed))
                    if sequence := dispatcher.send(worker, frame):
                        asked[worker] = sequence, frame
            if len(replies) == len(self.positions):
                break
            self._detector.look([client for client in self.positions if client not in replies], wait)
            if (arrived := dispatcher.receive(TICK_SECONDS)) and arrived[0] in asked:
                (worker, answer), aggregator = arrived, exchange.aggregator()
                (sequence, frame), clients = asked[worker], registry.remaining_of(worker)
                if answer.sequence == sequence and self._add(exchange, aggregator, worker, clients, frame, answer):
                    replies.update(zip(clients, aggregator.total()["reply"], strict=True))
                    for client, reason in validate(dict(sorted(replies.items()))).items() if validate else ():
                        dispatcher.send_away(registry.of_client[client], InputError(reason), client)
        self._worker_of = [registry.of_client[client] for client in self.positions]
        self._hosted = self._by_worker(np.arange(len(self.positions)))
        return [replies[client] for client in self.positions]

    def run(self, exchange: Exchange, timeout: float | None = None) -> Total:
        """A worker that is silent for `timeout` seconds is left out, and so are its clients."""
        members = self._by_worker(exchange.cohort)
        present = members if exchange.present is exchange.cohort else self._by_worker(exchange.present)
        frames = {
            worker: self._frame(worker, exchange, clients, len(present.get(worker, ())))
            for worker, clients in members.items()
        }
        aggregator, waiting, wait = exchange.aggregator(), dict.fromkeys(frames, 0), Wait()
        self._unreached = set(frames)
        # If all are silent in a round, going on would only use up rounds.
        needs_one = exchange.cohort is not None and len(frames) == len(self._hosted)
        # Those who have answered the last request are gone, so there is no going back then.
        may_go_back = not any(isinstance(frame.request, m.Finish) for frame in frames.values())
        while waiting:
            for worker in waiting:
                if sequence := self._dispatcher.send(worker, frames[worker]):
                    waiting[worker] = sequence
                    self._unreached.discard(worker)
            if arrived := self._dispatcher.receive(TICK_SECONDS):
                worker, answer = arrived
                if answer.sequence != waiting.get(worker):
                    self._dispatcher.count_as_wasted(answer.size)
                elif self._add(exchange, aggregator, worker, present.get(worker, []), frames[worker], answer):
                    del waiting[worker]
                # It may be as large as the model, and is not to be held while the next arrives.
                del arrived, answer
            if may_go_back:
                self._refuse_restarts()
            if waiting and wait.is_due():
                awaited = [client for worker in waiting for client in self._registry.remaining_of(worker)]
                silence = min(self._detector.look(awaited, wait), wait.looked - wait.started)
                if timeout is not None and silence >= timeout and not (needs_one and len(waiting) == len(frames)):
                    break
        return aggregator.total()

    def reached(self, clients: list[int]) -> list[int]:
        """Those of them whose worker was sent the last exchange."""
        return (
            [each for each in clients if self._worker_of[each] not in self._unreached] if self._unreached else clients
        )

    def confirm(self, round: int, clients: Ints, aggregate: Callable[[list[int]], Sequence[bytes]]) -> None:
        """These clients' replies were used. They learn it, and their `aggregate`, with their worker's next frame."""
        for worker, own in self._by_worker(clients).items():
            self._confirmations[worker] = m.Confirmation(round, aggregate(own))

    def _frame(self, worker: WorkerSlot, exchange: Exchange, members: list[int], present: int) -> m.RequestFrame:
        request = exchange.request(members)
        summed = worker.revision >= m.SUMMING_REVISION and exchange.is_worth_summing(present)
        if (size := exchange.answer_bytes(present, summed)) > MOST_FRAME_BYTES:
            raise InputError(
                f"runtime.workers: a worker's answer would be {gigabytes(size)}, and a frame holds 2 GiB; "
                "use more workers, so that each has fewer clients"
            )
        # An evaluation does not need the clients' state, and the rounds' bytes are not to be counted as its own.
        confirmation = self._confirmations.get(worker) if isinstance(request, m.Train | m.Save | m.Finish) else None
        return m.RequestFrame(request, summed, confirmation)

    def _add(
        self,
        exchange: Exchange,
        aggregator: Aggregator,
        worker: WorkerSlot,
        clients: list[int],
        frame: m.RequestFrame,
        answer: AnswerFrame,
    ) -> bool:
        """Whether the answer could be used. If not, its worker is sent away."""
        try:
            replies = answer.replies(frame.request)
            if frame.confirmation:
                self._confirmations.pop(worker, None)
            if replies.problem:
                raise Declined(clients, replies.problem[: m.LONGEST_TEXT], replies.damaged)
            exchange.add(aggregator, clients, replies, frame.summed)
        except m.ProtocolError as error:
            self._dispatcher.send_away(worker, error)
            return False
        return True

    def _refuse_restarts(self) -> None:
        for worker in self._dispatcher.restarted:
            if worker in self._hosted:
                cause, worker.offence = worker.offence, ""
                raise Restart(f"{self._registry.title(worker.clients)} started again" + (cause and f", after: {cause}"))

    def _by_worker(self, clients: Ints | None) -> dict[WorkerSlot, list[int]]:
        """`clients` are ascending. What is returned must not be changed."""
        if clients is None or (self._hosted and len(clients) == len(self._worker_of)):
            return self._hosted
        groups: dict[WorkerSlot, list[int]] = {}
        for client in clients.tolist():
            groups.setdefault(self._worker_of[client], []).append(client)
        return groups
