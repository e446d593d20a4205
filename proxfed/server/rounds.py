"""The server's side of the rounds. It knows no method by name."""

import time
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from proxfed.algorithms.base import Round, Vectors, all_finite
from proxfed.checkpoint.format import Counters
from proxfed.events import Emit, Noted
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, fill, payloads_of, vector_sizes
from proxfed.sampling.keyed import Draws
from proxfed.server.exchange import Exchange
from proxfed.server.membership.registry import WorkerSlot
from proxfed.server.plan import Plan
from proxfed.server.workers import Workers

_MOST_LOCAL_STEPS = 2**48


class _Answer(NamedTuple):
    local_steps: int
    seconds: float
    # Of each client's message, in bytes.
    sizes: list[int]
    replies: Vectors
    finite: bool


class Rounds:
    def __init__(
        self, plan: Plan, exchange: Exchange, workers: Workers, tally: Counters, emit: Emit, strict: bool
    ) -> None:
        """With `strict`, a reply that is not finite is its sender's offence; without, it is divergence."""
        self._exchange, self._config, self._workers, self._tally = exchange, plan.config, workers, tally
        self._emit, self._strict = emit, strict
        # What each seat has yet to acknowledge, by answering a frame that carries it.
        self._confirmations: dict[WorkerSlot, pb.Confirmation] = {}
        self._silent: set[WorkerSlot] = set()

    def play(self) -> bool:
        """One round. Returns False, and leaves the model as it is, if a reply is not finite."""
        workers, tally, exchange, started = self._workers, self._tally, self._exchange, time.perf_counter()
        round = Round.drawn(Draws(self._config.seed, tally.rounds + 1), exchange.half.problem)
        present = workers.by_seat(round.present)
        answers = self._ask(round, present)
        # A seat whose members have all dropped out was only sent the opening.
        answers = {seat: answer for seat, answer in answers.items() if seat in present}
        if len(answers) < len(present):
            answered = sorted(client for seat in answers for client in present[seat])
            round = round._replace(present=np.array(answered, dtype=np.int64))
        replies = _in_client_order({seat: answer.replies for seat, answer in answers.items()}, present)
        sizes = workers.by_client({seat: answer.sizes for seat, answer in answers.items()}, present)
        exchange.book_uplink(round, sizes, replies)
        tally.rounds += 1
        tally.local_steps += max((answer.local_steps for answer in answers.values()), default=0)
        # A worker's own clock counts only as far as the server's bears it out.
        computed = max([0.0, *(answer.seconds for answer in answers.values())])
        tally.compute_seconds += min(computed, time.perf_counter() - started)
        if len(round.present) < len(round.cohort):
            self._note_dropouts(round, present.keys() - answers.keys())
        self._silent -= answers.keys()
        if not all(answer.finite for answer in answers.values()) or (closing := exchange.close(round, replies)) is None:
            return False
        for seat in answers:
            self._confirmations[seat] = pb.Confirmation(round=tally.rounds)
            fill(self._confirmations[seat].answer, closing.to(present[seat]).messages)
        return True

    def frames(self, seats: Iterable[WorkerSlot], **request: Any) -> dict[WorkerSlot, pb.ToWorker]:
        """A frame with this request for each seat, and with the confirmation that the seat is due."""
        return {seat: pb.ToWorker(confirmation=self._confirmations.get(seat), **request) for seat in seats}

    def acknowledge(self, seats: Iterable[WorkerSlot]) -> None:
        for seat in seats:
            self._confirmations.pop(seat, None)

    def _ask(self, round: Round, present: dict[WorkerSlot, list[int]]) -> dict[WorkerSlot, _Answer]:
        workers, exchange, number = self._workers, self._exchange, round.draws.round
        members = present if round.present is round.cohort else workers.by_seat(round.cohort)
        requests = self.frames(members, round=pb.Round(number=number, attempt=round.draws.attempt))
        opening, aside = exchange.open(round)
        is_to_all = len(opening.recipients) == len(round.cohort)
        recipients = members if is_to_all else workers.by_seat(np.array(opening.recipients, dtype=np.int64))
        for seat, clients in recipients.items():
            request = requests[seat].round
            fill(request.opening, opening.to(clients).messages)
            if aside.messages:
                request.aside.values = aside.messages[0]
            if clients != members[seat]:
                request.recipients.extend(clients)
        length_of = dict(zip(round.present.tolist(), exchange.reply_lengths(round), strict=True))

        def read(seat: WorkerSlot, message: pb.Replies) -> _Answer:
            clients = present.get(seat, [])
            if message.round != number or message.local_steps > _MOST_LOCAL_STEPS:
                raise ProtocolError(f"it answered round {number} with the replies of round {message.round}")
            lengths = list(map(length_of.__getitem__, clients))
            payloads = payloads_of(workers.one_each(seat, message.vectors, len(clients)), max(lengths, default=0))
            replies = exchange.wire.decode_replies(round, clients, payloads, lengths)
            finite = all_finite(replies)
            if self._strict and not finite:
                raise ProtocolError(f"its reply in round {number} has values that are not finite")
            return _Answer(message.local_steps, message.seconds, vector_sizes(payloads).tolist(), replies, finite)

        # If all are silent, going on would only use up rounds.
        needs_one = len(requests) == len(workers.hosted)
        answers = workers.ask(requests, "replies", read, self._config.runtime.round_timeout, needs_one)
        self.acknowledge(answers)
        reached = None
        if not workers.reached.issuperset(recipients):
            reached = {client for seat in recipients if seat in workers.reached for client in recipients[seat]}
        for downlink in (opening, aside):
            exchange.book_downlink(downlink, reached)
        return answers

    def _note_dropouts(self, round: Round, silent: set[WorkerSlot]) -> None:
        names = self._workers.names(np.setdiff1d(round.cohort, round.present).tolist())
        newly = sorted(client for seat in silent - self._silent for client in seat.clients)
        self._silent |= silent
        message = f"going on without {self._workers.board.seats.title(newly)} until there is an answer" if newly else ""
        self._emit(Noted("dropout", message, names, round.draws.round))


def _in_client_order(replies: dict[WorkerSlot, Vectors], clients: dict[WorkerSlot, list[int]]) -> Vectors:
    """Matrices of one width stay a matrix."""
    parts = list(replies.values())
    if len(parts) == 1:
        return parts[0]
    matrices = [part for part in parts if isinstance(part, np.ndarray)]
    if len(matrices) < len(parts) or len({matrix.shape[1] for matrix in matrices}) != 1:
        return Workers.by_client({seat: list(part) for seat, part in replies.items()}, clients)
    everyone = np.sort(np.concatenate([clients[seat] for seat in replies]))
    ordered = np.empty((len(everyone), matrices[0].shape[1]))
    for seat, part in replies.items():
        ordered[everyone.searchsorted(clients[seat])] = part
    return ordered
