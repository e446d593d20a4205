"""A worker's side of the rounds: propose now, and commit exactly once when the server confirms."""

from collections.abc import Sequence

import numpy as np

from proxfed.algorithms import registry
from proxfed.algorithms.base import Proposal, Round, Vectors
from proxfed.arrays import Ints
from proxfed.objectives.local import LocalObjective
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack
from proxfed.protocol.setup_messages import unpack_start
from proxfed.sampling.keyed import Draws, load_kernels


class Rounds:
    def __init__(self, start: pb.Start, ids: Ints, f: Sequence[LocalObjective], dimension: int) -> None:
        self.problem, parameters = unpack_start(start)
        # The kernels do not check lengths, so every vector is checked on its way in.
        if self.problem.d != dimension:
            raise ProtocolError(f"x0 has {self.problem.d} coordinates, and the agreed model {dimension}")
        self.half = registry.find(start.algorithm).client(self.problem, parameters, ids, f)
        self._seed = start.seed
        self._row_of = np.full(self.problem.n, -1)
        self._row_of[ids] = np.arange(len(ids))
        self._pending: tuple[int, Proposal, Vectors] | None = None
        self._committed = 0
        # These calls change nothing. They load the compiled kernels, whose time belongs to the set-up.
        load_kernels()
        self.half.descend(np.arange(1), np.zeros((1, self.problem.d)), 0.0, 1)

    def propose(self, request: pb.Round) -> pb.Replies:
        """An earlier proposal that was not confirmed is forgotten."""
        round, self._pending = Round.drawn(Draws(self._seed, request.number, request.attempt), self.problem), None
        if request.opening:
            recipients = np.array(request.recipients) if request.recipients else round.cohort
            self.half.receive(self._rows(recipients), unpack(request.opening[0]))
        if not len(rows := self._rows(round.present)):
            return pb.Replies(round=request.number)
        proposal = self.half.propose(round, rows)
        vectors = [pack(reply) for reply in proposal.replies]
        self._pending = request.number, proposal, [unpack(vector) for vector in vectors]
        return pb.Replies(round=request.number, local_steps=proposal.local_steps, vectors=vectors)

    def commit(self, confirmation: pb.Confirmation) -> None:
        # The server repeats a confirmation until it has heard from this worker again.
        if confirmation.round == self._committed:
            return
        if self._pending is None or self._pending[0] != confirmation.round:
            raise ProtocolError(f"the server confirms round {confirmation.round}, for which no reply is pending")
        (self._committed, proposal, sent), self._pending = self._pending, None
        proposal.commit(sent, unpack(confirmation.answer[0]) if confirmation.answer else np.empty(0))

    def _rows(self, clients: Ints) -> Ints:
        rows = self._row_of[clients]
        return np.asarray(rows[rows >= 0])
