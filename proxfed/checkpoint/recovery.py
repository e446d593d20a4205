"""Taking the clients' parts of a checkpoint, and giving them back."""

from collections.abc import Iterable, Sequence

import numpy as np

from proxfed.arrays import Floats
from proxfed.checkpoint.format import Checkpoint
from proxfed.errors import RunError
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack, unpack_finite
from proxfed.server.membership.dispatcher import LONGEST_TEXT
from proxfed.server.membership.registry import WorkerSlot
from proxfed.server.rounds import Rounds
from proxfed.server.workers import Workers

MOST_FRUITLESS_RESTARTS = 5


class NoCheckpoint(Exception):
    """A checkpoint could not be made. The message says why."""


class UnusablePart(Exception):
    def __init__(self, seat: WorkerSlot, answer: pb.Restored) -> None:
        self.seat, self.problem, self.is_damaged = seat, answer.problem[:LONGEST_TEXT], answer.damaged


class RetryBudget:
    """Ends a run that is restarted again and again without getting any further."""

    def __init__(self) -> None:
        self._furthest, self._fruitless = -1, 0

    def allow_restart(self, cause: str, round: int) -> None:
        self._fruitless = 1 if round > self._furthest else self._fruitless + 1
        self._furthest = max(self._furthest, round)
        if self._fruitless > MOST_FRUITLESS_RESTARTS:
            raise RunError(f"{self._fruitless} restarts in a row got no further than round {self._furthest}: {cause}")


def collect_parts(
    workers: Workers, rounds: Rounds, earlier: Iterable[Checkpoint], timeout: float | None
) -> dict[int, Floats | str]:
    """Every client's part, by position. The parts of the `earlier` checkpoints stay on the sites' disks."""

    def read(seat: WorkerSlot, saved: pb.Saved) -> Sequence[Floats | str] | str:
        if saved.problem:
            return saved.problem[:LONGEST_TEXT]
        parts = workers.one_each(seat, saved.parts)
        if workers.board.open_to_sites and any(len(part.checksum) != 64 for part in parts):
            raise ProtocolError("it did not name its part of the checkpoint by a checksum")
        return [part.checksum or unpack(part.state) for part in parts]

    requests, seats = rounds.frames(workers.hosted, save=pb.Save()), workers.board.seats
    for seat, request in requests.items():
        own = (checkpoint.parts.get(client) for checkpoint in earlier for client in seat.clients)
        request.save.keep.extend(part for part in own if isinstance(part, str))
    answers = workers.ask(requests, "saved", read, timeout)
    rounds.acknowledge(answers)
    for seat in requests:
        if isinstance(answer := answers.get(seat, "did not answer"), str):
            raise NoCheckpoint(f"{seats.title(seat.clients)} {answer}")
    return dict(zip(seats.remaining(), workers.by_client(answers, workers.hosted), strict=True))


def restore_parts(workers: Workers, checkpoint: Checkpoint, after_departure: bool) -> None:
    """After a departure the clients keep only their control variates, centred so that they sum to zero again."""
    d, remaining = len(checkpoint.model), workers.board.seats.remaining()

    def read(seat: WorkerSlot, restored: pb.Restored) -> list[Floats]:
        if restored.problem:
            raise UnusablePart(seat, restored)
        variates = workers.one_each(seat, restored.variates, None if after_departure else 0)
        return [unpack_finite(variate, d) for variate in variates]

    requests = {}
    for seat, clients in workers.hosted.items():
        parts = (checkpoint.parts[remaining[client]] for client in clients)
        packed = [pb.Part(checksum=part) if isinstance(part, str) else pb.Part(state=pack(part)) for part in parts]
        requests[seat] = pb.ToWorker(restore=pb.Restore(parts=packed, variates_only=after_departure))
    answers = workers.ask(requests, "restored", read)
    if after_departure:
        workers.tell_all(pb.ToWorker(recentre=pack(np.mean(workers.by_client(answers, workers.hosted), axis=0))))
