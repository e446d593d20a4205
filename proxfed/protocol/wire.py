"""A round's vectors as messages. The server and the workers run the same code, and so hold the same references.

Below 64 bits, what is rounded is a vector's difference from one that both ends hold. The differences vanish as the
method converges, and the rounding errors with them. Like the method's state, the references change only on `commit`.
"""

from collections.abc import Sequence

import numpy as np

from proxfed.algorithms.base import Coding, Method, Parameters, Problem, Round, Vectors, is_shared
from proxfed.arrays import Floats, Ints
from proxfed.compressors.plugin import Compressor
from proxfed.protocol.codec import ProtocolError
from proxfed.protocol.precision import PluggedPrecision, Precision, Stream
from proxfed.sampling.keyed import Purpose

_ALL = slice(None)


def wire_for(
    method: Method, problem: Problem, parameters: Parameters, ids: Ints, compressor: Compressor | None = None
) -> "Wire":
    """For the end that speaks for the clients `ids`."""
    if compressor and method.coding:
        wire = DifferenceWire(problem, method.coding(problem, parameters), ids)
        wire.precision = PluggedPrecision(problem.bits, compressor)
        return wire
    if method.sends_indices:
        return IndexedWire(problem)
    if problem.bits == 64 or method.coding is None:
        return Wire(problem.bits)
    return DifferenceWire(problem, method.coding(problem, parameters), ids)


class Wire:
    """Sends every vector as it is. A message is the `values` of a Vector.

    A list of messages has one for all the clients named, or one for each.
    """

    # The arrays, with a row per client, that a checkpoint must hold at both ends; and those of the server alone.
    state: tuple[str, ...] = ()
    server_state: tuple[str, ...] = ()

    def __init__(self, bits: int) -> None:
        self.precision = Precision(bits)

    def begin_round(self) -> None:
        """Forget whatever was not committed."""

    def encode_opening(self, round: Round, clients: list[int], opening: Vectors) -> list[bytes]:
        return self._encode_down(opening, Stream(round.draws, Purpose.ROTATE_OPENING))

    def decode_opening(self, round: Round, clients: list[int], messages: Sequence[bytes]) -> Vectors:
        return self._decode_down(messages, len(clients), None, Stream(round.draws, Purpose.ROTATE_OPENING))

    def encode_replies(self, round: Round, clients: list[int], replies: Vectors) -> list[bytes]:
        return self.precision.pack_each(replies, round.draws, clients)

    def decode_replies(
        self, round: Round, clients: list[int], messages: Sequence[bytes], lengths: Sequence[int]
    ) -> Vectors:
        return self.precision.unpack_each(messages, lengths, round.draws, clients)

    def answer(self, round: Round, replies: Vectors, answer: Vectors | None) -> list[bytes]:
        """The server's `commit`, for all those present. Returns the messages of the method's answer."""
        return [] if answer is None else self._encode_down(answer, Stream(round.draws, Purpose.ROTATE_ANSWER))

    def commit(self, round: Round, clients: list[int], replies: Vectors, answer: Sequence[bytes]) -> Vectors:
        """The server has used these clients' decoded replies. Returns its answer, which is empty if there is none."""
        if not answer:
            return np.empty(0)
        return self._decode_down(answer, len(clients), None, Stream(round.draws, Purpose.ROTATE_ANSWER))

    def _encode_down(self, vectors: Vectors, stream: Stream) -> list[bytes]:
        rows = [np.asarray(vectors)] if is_shared(vectors) else vectors
        if all(np.array_equal(row, rows[0]) for row in rows[1:]):
            rows = rows[:1]
        return [self.precision.pack(row, stream) for row in rows]

    def _decode_down(self, messages: Sequence[bytes], count: int, length: int | None, stream: Stream) -> Vectors:
        if len(messages) not in (1, count):
            raise ProtocolError(f"there are {len(messages)} vectors for {count} clients")
        rows = [self.precision.unpack(message, length, stream) for message in messages]
        if len(rows) == 1:
            return rows[0]
        return np.array(rows) if len({len(row) for row in rows}) == 1 else rows


class IndexedWire(Wire):
    """A reply's second half is coordinates. They follow its values, as the narrowest unsigned integers that do."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.bits)
        self._d, self._index = problem.d, np.min_scalar_type(problem.d - 1).newbyteorder("<")

    def encode_replies(self, round: Round, clients: list[int], replies: Vectors) -> list[bytes]:
        messages = super().encode_replies(round, clients, [reply[: len(reply) // 2] for reply in replies])
        indices = (reply[len(reply) // 2 :].astype(self._index).tobytes() for reply in replies)
        return [values + at for values, at in zip(messages, indices, strict=True)]

    def decode_replies(
        self, round: Round, clients: list[int], messages: Sequence[bytes], lengths: Sequence[int]
    ) -> Vectors:
        replies = []
        for client, data, length in zip(clients, messages, lengths, strict=True):
            cut = -(length // 2) * self._index.itemsize
            (values,) = super().decode_replies(round, [client], [data[:cut]], [length // 2])
            indices = np.frombuffer(data[cut:], self._index).astype(np.float64)
            if indices[-1] >= self._d or np.any(indices[1:] <= indices[:-1]):
                raise ProtocolError(f"a vector's indices are not ascending and below {self._d}")
            replies.append(np.concatenate([values, indices]))
        return replies


class DifferenceWire(Wire):
    state, server_state = ("held", "replied"), ("surplus",)

    def __init__(self, problem: Problem, coding: Coding, ids: Ints) -> None:
        super().__init__(problem.bits)
        self._coding, self._d = coding, problem.d
        self._row_of = np.full(problem.n, -1)
        self._row_of[ids] = np.arange(len(ids))
        # The model that each client last decoded, and its last reply.
        self.held = np.tile(problem.x0 if coding.down == "model" else [], (len(ids), 1))
        self.replied = np.zeros((len(ids), coding.repeated_length))
        # By how much the answers that clients took into their control variates exceed, in sum, those that were meant.
        self.surplus = np.zeros(problem.d)
        self._opened: dict[int, Floats] = {}

    def begin_round(self) -> None:
        self._opened = {}

    def encode_opening(self, round: Round, clients: list[int], opening: Vectors) -> list[bytes]:
        if self._coding.down == "model":
            opening = np.asarray(opening) - self.held[self._row_of[clients]]
        return super().encode_opening(round, clients, opening)

    def decode_opening(self, round: Round, clients: list[int], messages: Sequence[bytes]) -> Vectors:
        opening = self._decode_down(messages, len(clients), self._d, Stream(round.draws, Purpose.ROTATE_OPENING))
        if self._coding.down == "model":
            opening = self.held[self._row_of[clients]] + np.asarray(opening)
            self._opened = dict(zip(clients, opening, strict=True))
        return opening

    def encode_replies(self, round: Round, clients: list[int], replies: Vectors) -> list[bytes]:
        references = self._reply_references(round, clients)
        return super().encode_replies(round, clients, [a - b for a, b in zip(replies, references, strict=True)])

    def decode_replies(
        self, round: Round, clients: list[int], messages: Sequence[bytes], lengths: Sequence[int]
    ) -> Vectors:
        differences = super().decode_replies(round, clients, messages, lengths)
        return [a + b for a, b in zip(differences, self._reply_references(round, clients), strict=True)]

    def answer(self, round: Round, replies: Vectors, answer: Vectors | None) -> list[bytes]:
        """A client's variate takes in the answer where it replied. Each answer makes up for the errors before it."""
        clients = round.present.tolist()
        if answer is None:
            self.commit(round, clients, replies, [])
            return []
        answered, replied = self._answered(round), self._replied(round, clients)
        senders = np.zeros(self._d)
        for coordinates in replied:
            senders[coordinates] += 1
        correction = np.divide(self.surplus, senders, out=np.zeros(self._d), where=senders > 0)
        target = np.asarray(answer) - correction[answered]
        messages = super().answer(round, replies, [target - self._model(client)[answered] for client in clients])
        error = np.zeros(self._d)
        for decoded, coordinates in zip(self.commit(round, clients, replies, messages), replied, strict=True):
            error[answered] = decoded - answer
            self.surplus[coordinates] += error[coordinates]
        return messages

    def commit(self, round: Round, clients: list[int], replies: Vectors, answer: Sequence[bytes]) -> Vectors:
        rows = self._row_of[clients]
        for row, client in zip(rows, clients, strict=True):
            self.held[row] = self._model(client)
        if self._coding.repeated_length and clients:
            self.replied[rows] = replies
        self._opened = {}
        if not answer:
            return np.empty(0)
        answered = self._answered(round)
        place = rows if isinstance(answered, slice) else np.ix_(rows, answered)
        length = self._d if isinstance(answered, slice) else len(answered)
        self.held[place] += self._decode_down(answer, len(clients), length, Stream(round.draws, Purpose.ROTATE_ANSWER))
        return np.asarray(self.held[place])

    def _model(self, client: int) -> Floats:
        return self._opened[client] if client in self._opened else np.asarray(self.held[self._row_of[client]])

    def _reply_references(self, round: Round, clients: list[int]) -> Sequence[Floats | float]:
        if self._coding.repeated_length:
            return list(self.replied[self._row_of[clients]])
        if self._coding.up == "change":
            return [0.0] * len(clients)
        return [self._model(client)[at] for client, at in zip(clients, self._replied(round, clients), strict=True)]

    def _replied(self, round: Round, clients: list[int]) -> Sequence[Ints | slice]:
        coordinates = self._coding.replied_at
        return coordinates(round, np.array(clients, dtype=np.int64)) if coordinates else [_ALL] * len(clients)

    def _answered(self, round: Round) -> Ints | slice:
        return self._coding.answered_at(round) if self._coding.answered_at else _ALL
