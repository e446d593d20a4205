"""A worker's side of the rounds: propose now, and commit once the server confirms."""

from collections.abc import Sequence

import numpy as np

from proxfed.algorithms import registry
from proxfed.algorithms.base import Proposal, Round
from proxfed.arrays import Ints
from proxfed.objectives.local import LocalObjective
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack
from proxfed.protocol.setup_messages import unpack_start
from proxfed.sampling.keyed import Draws


class Rounds:
    def __init__(self, start: pb.Start, ids: Ints, f: Sequence[LocalObjective]) -> None:
        self.problem, parameters = unpack_start(start)
        self.half = registry.find(start.algorithm).client(self.problem, parameters, ids, f)
        self._seed = start.seed
        self._row_of = np.full(self.problem.n, -1)
        self._row_of[ids] = np.arange(len(ids))
        self._pending: tuple[Proposal, pb.Replies] | None = None
        # These calls change nothing. They load the compiled kernels, whose time belongs to the set-up.
        Draws(self._seed).local_steps(1.0)
        self.half.descend(np.arange(1), np.zeros((1, self.problem.d)), 0.0, 1)

    def propose(self, request: pb.Round) -> pb.Replies:
        round = Round.drawn(Draws(self._seed, request.number, request.attempt), self.problem.participation)
        rows = self._rows(round.cohort)
        if request.HasField("opening"):
            recipients = self._rows(np.array(request.recipients)) if request.recipients else rows
            self.half.receive(recipients, unpack(request.opening))
        proposal = self.half.propose(round, rows)
        replies = pb.Replies(
            round=request.number, local_steps=proposal.local_steps, vectors=map(pack, proposal.replies)
        )
        self._pending = proposal, replies
        return replies

    def commit(self, confirmation: pb.Confirmation) -> None:
        if self._pending is None or self._pending[1].round != confirmation.round:
            raise ProtocolError(f"the server confirms round {confirmation.round}, for which no reply is pending")
        (proposal, replies), self._pending = self._pending, None
        proposal.commit([unpack(vector) for vector in replies.vectors], unpack(confirmation.answer))

    def _rows(self, clients: Ints) -> Ints:
        rows = self._row_of[clients]
        return np.asarray(rows[rows >= 0])
