"""A worker's side of the rounds: propose now, and commit exactly once when the server confirms."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from proxfed.algorithms.base import Round, Vectors, lengths_of
from proxfed.algorithms.choice import method_named
from proxfed.arrays import Ints
from proxfed.compressors.plugin import Compressor
from proxfed.models.local import LocalObjective
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, batches, fill, payloads_of
from proxfed.protocol.setup_messages import unpack_start
from proxfed.protocol.wire import wire_for
from proxfed.sampling.keyed import Draws, load_kernels
from proxfed.user_code import UserCode


class _Pending(NamedTuple):
    round: Round
    clients: list[int]
    commit: Callable[[Vectors, Any], None]
    # The replies as the server decodes them.
    sent: Vectors


class Rounds:
    def __init__(self, start: pb.Start, ids: Ints, f: Sequence[LocalObjective], dimension: int, code: UserCode) -> None:
        self.problem, parameters = unpack_start(start)
        # The kernels do not check lengths, so every vector is checked on its way in.
        if self.problem.d != dimension:
            raise ProtocolError(f"x0 has {self.problem.d} coordinates, and the agreed model {dimension}")
        method = method_named(start.algorithm, code)
        compressor = code.load(start.compressor, Compressor) if start.compressor else None
        for f_i in f:
            f_i.begin_run(parameters)
        self.half = method.client(self.problem, parameters, ids, f)
        self.wire = wire_for(method, self.problem, parameters, ids, compressor)
        self._seed, self._ids = start.seed, ids
        self._row_of = np.full(self.problem.n, -1)
        self._row_of[ids] = np.arange(len(ids))
        self._pending: _Pending | None = None
        self._committed, self._is_random = 0, any(f_i.is_random for f_i in f)
        # These calls change nothing. They load the compiled kernels, whose time belongs to the set-up.
        load_kernels()
        f[0].descend(self.problem.x0.copy(), np.zeros(self.problem.d), 0.0, 1)

    def propose(self, request: pb.Round) -> Iterator[pb.ToServer]:
        """The replies, in pieces. An earlier proposal that was not confirmed is forgotten."""
        started = time.perf_counter()
        payloads, local_steps = self._work(request)
        piece = pb.ToServer()
        piece.replies.round, piece.replies.local_steps = request.number, local_steps
        piece.replies.seconds = time.perf_counter() - started
        for batch in batches(payloads, self.problem.d):
            fill(piece.replies.vectors, batch)
            yield piece
            piece = pb.ToServer()

    def _work(self, request: pb.Round) -> tuple[list[bytes], int]:
        wire, self._pending = self.wire, None
        round = Round.drawn(Draws(self._seed, request.number, request.attempt), self.problem)
        wire.begin_round()
        if request.opening:
            rows = self._rows(np.array(request.recipients) if request.recipients else round.cohort)
            self.half.receive(rows, wire.decode_opening(round, self._ids[rows].tolist(), payloads_of(request.opening)))
        if request.HasField("aside"):
            round = round._replace(aside=wire.precision.unpack_aside(request.aside.values))
        if not len(rows := self._rows(round.present)):
            return [], 0
        clients = self._ids[rows].tolist()
        if self._is_random:
            for row, client in zip(rows.tolist(), clients, strict=True):
                self.half.f[row].begin_round(round.draws, client)
        replies, local_steps, commit = self.half.propose(round, rows)
        payloads, lengths = wire.encode_replies(round, clients, replies), lengths_of(replies)
        # For a large model these are as large as the clients' state.
        del replies
        self._pending = _Pending(round, clients, commit, wire.decode_replies(round, clients, payloads, lengths))
        return payloads, local_steps

    def commit(self, confirmation: pb.Confirmation) -> None:
        # The server repeats a confirmation until it has heard from this worker again.
        if confirmation.round == self._committed:
            return
        if self._pending is None or self._pending.round.draws.round != confirmation.round:
            raise ProtocolError(f"the server confirms round {confirmation.round}, for which no reply is pending")
        (round, clients, commit, sent), self._pending, self._committed = self._pending, None, confirmation.round
        commit(sent, self.wire.commit(round, clients, sent, payloads_of(confirmation.answer)))

    def _rows(self, clients: Ints) -> Ints:
        rows = self._row_of[clients]
        return np.asarray(rows[rows >= 0])
