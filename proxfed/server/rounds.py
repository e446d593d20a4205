"""The server's side of the rounds. It knows no method by name."""

from collections import defaultdict

import numpy as np

from proxfed.algorithms.base import Round, ServerHalf
from proxfed.arrays import Ints
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError
from proxfed.protocol.ledger import Ledger
from proxfed.sampling.keyed import Draws
from proxfed.server.workers import Workers


class Rounds:
    def __init__(self, half: ServerHalf, seed: int, workers: Workers, ledger: Ledger) -> None:
        self.half, self._seed, self._workers, self._ledger = half, seed, workers, ledger
        self.done = self.local_steps = 0
        # Each worker's next frame, in which its confirmation waits.
        self._frames: defaultdict[int, pb.ToWorker] = defaultdict(pb.ToWorker)

    def play(self) -> bool:
        """One round. Returns False, and leaves the model as it is, if a reply is not finite."""
        round = Round.drawn(Draws(self._seed, self.done + 1), self.half.problem.participation)
        members = self._by_worker(round.cohort)
        answers = self._workers.ask(self._requests(round, members), "replies")
        if any(replies.round != round.draws.round for replies in answers.values()):
            raise ProtocolError(f"a worker answered round {round.draws.round} with the replies of another")
        vectors = self._workers.by_client(answers, lambda replies: replies.vectors, members)
        replies = self._ledger.decode_uplink(vectors, self.half.reply_lengths(round))
        self.done += 1
        self.local_steps += max((replies.local_steps for replies in answers.values()), default=0)
        if replies and not np.isfinite(np.concatenate(replies)).all():
            return False
        answer = self.half.close(round, replies)
        packed = None if answer is None else self._ledger.encode_downlink(answer, round.cohort)
        for worker in members:
            self._frames[worker] = pb.ToWorker(confirmation=pb.Confirmation(round=self.done, answer=packed))
        return True

    def finish(self) -> None:
        """Deliver the last confirmations."""
        for worker in self._workers.hosted:
            self._frames[worker].finish.SetInParent()
        self._workers.ask(self._frames, "done")
        self._frames.clear()

    def _requests(self, round: Round, members: dict[int, list[int]]) -> dict[int, pb.ToWorker]:
        requests = {worker: self._frames.pop(worker, pb.ToWorker()) for worker in members}
        for request in requests.values():
            request.round.number, request.round.attempt = round.draws.round, round.draws.attempt
        if opening := self.half.open(round):
            packed = self._ledger.encode_downlink(opening.vector, opening.recipients)
            for worker, recipients in self._by_worker(opening.recipients).items():
                requests[worker].round.opening.CopyFrom(packed)
                if recipients != members[worker]:
                    requests[worker].round.recipients.extend(recipients)
        return requests

    def _by_worker(self, clients: Ints) -> dict[int, list[int]]:
        groups: dict[int, list[int]] = {}
        for client, worker in zip(clients.tolist(), self._workers.host_of[clients].tolist(), strict=True):
            groups.setdefault(worker, []).append(client)
        return groups
