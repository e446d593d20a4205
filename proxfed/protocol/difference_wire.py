"""The wire below 64 bits, which keeps a method's exact limit.

What is rounded is a vector's difference from a reference that both ends hold. The differences vanish as the method
converges, and the rounding errors with them. Like the method's state, the references change only on `commit`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.algorithms.base import Coding
from proxfed.algorithms.problem import Problem, Round
from proxfed.arrays import EMPTY, Floats, Ints, Vectors, batch_size, is_shared, stacked
from proxfed.protocol.precision import Precision, Stream
from proxfed.protocol.references import References, StoredVectors
from proxfed.protocol.wire import Wire, one_or_each
from proxfed.sampling.keyed import Purpose
from proxfed.scratch import Scratch, Stored

_ALL = slice(None)


class DifferenceWire(Wire):
    def __init__(self, precision: Precision, problem: Problem, coding: Coding, ids: Ints, scratch: Scratch) -> None:
        super().__init__(precision)
        self._coding, self._d, self._scratch, self._count = coding, problem.d, scratch, len(ids)
        # The model that each client last decoded, and its last reply.
        self._held = References(ids, problem.x0 if coding.down == "model" else EMPTY, scratch)
        self._replied = References(ids, np.zeros(coding.repeated_length, problem.x0.dtype), scratch)
        self.tables, self.needs_each_reply = (self._held, self._replied), bool(coding.repeated_length)
        # At the server: by how much the aggregates that clients took into their control variates exceed, in sum, those
        # that were meant. Each aggregate makes up for it, which is error feedback.
        self._error = problem.zeros()

    def models(self, clients: list[int]) -> Vectors | None:
        if self._coding.down != "model":
            return None
        held = self._held.of(clients)
        return held[0].get() if len(set(held)) == 1 else StoredVectors(held, _ALL)

    def begin_round(self) -> None:
        self._held.roll_back()
        self._replied.roll_back()

    def encode_broadcast(self, round: Round, clients: list[int], vectors: Vectors) -> list[bytes]:
        if self._coding.down != "model":
            return super().encode_broadcast(round, clients, vectors)
        stream = Stream(round.draws, Purpose.ROTATE_BROADCAST)
        if is_shared(vectors):
            return self._differences(np.asarray(vectors), _ALL, clients, stream)
        pairs = zip(vectors, self._held.of(clients), strict=True)
        return [self.precision.pack(vector - held.get(), stream) for vector, held in pairs]

    def decode_broadcast(self, round: Round, clients: list[int], messages: Sequence[bytes]) -> Vectors:
        stream = Stream(round.draws, Purpose.ROTATE_BROADCAST)
        if self._coding.down != "model":
            return self._decode_down(messages, len(clients), self._d, stream)
        return self._move_held(clients, messages, _ALL, stream)

    def encode_replies(self, round: Round, clients: list[int], replies: Vectors) -> list[bytes]:
        return super().encode_replies(round, clients, self._with_references(np.subtract, round, clients, replies))

    def decode_replies(
        self, round: Round, clients: list[int], messages: Sequence[bytes], lengths: Sequence[int]
    ) -> Vectors:
        differences = super().decode_replies(round, clients, messages, lengths)
        replies = self._with_references(np.add, round, clients, differences)
        if self._coding.repeated_length:
            self._replied.propose(clients, [self._scratch.store(reply.copy()) for reply in replies])
        return replies

    def encode_aggregate(self, round: Round, aggregate: Vectors | None) -> list[bytes]:
        """A client's variate takes in the aggregate where it replied."""
        clients = round.present.tolist()
        if aggregate is None or not clients:
            self.commit(round, clients, [])
            return []
        at, senders = self._aggregate_at(round), self._senders(round, clients)
        correction = np.divide(self._error, senders, out=np.zeros_like(self._error), where=senders > 0)
        messages = self._differences(
            aggregate - correction[at], at, clients, Stream(round.draws, Purpose.ROTATE_AGGREGATE)
        )
        self.commit(round, clients, messages)
        for held, alike in self._held.groups(clients).items():
            count = senders if len(alike) == len(clients) else self._senders(round, alike)
            self._error[at] += count[at] * (held.get()[at] - aggregate)
        return messages

    def commit(self, round: Round, clients: list[int], aggregate: Sequence[bytes]) -> Vectors:
        stream = Stream(round.draws, Purpose.ROTATE_AGGREGATE)
        decoded = self._move_held(clients, aggregate, self._aggregate_at(round), stream) if aggregate else EMPTY
        self._held.commit(clients)
        self._replied.commit(clients)
        return decoded

    def save_server(self) -> dict[str, NDArray[Any]]:
        return self._held.save("held") | self._replied.save("replied") | {"surplus": self._error.copy()}

    def load_server(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._held.load("held", arrays)
        self._replied.load("replied", arrays)
        self._error = arrays["surplus"].copy()

    def server_vectors(self, cohort: float, rounds: float) -> float:
        if self.needs_each_reply:
            return self._count
        if self._coding.down != "model" or cohort >= self._count:
            return 0
        # A client that was in two cohorts or more mostly has a history, and so a model, that no other has.
        chance, rounds = cohort / self._count, min(rounds, 1e12)
        in_two_or_more = 1 - (1 - chance) ** (rounds - 1) * (1 + (rounds - 1) * chance)
        return float(min(self._count * in_two_or_more, 2 ** min(rounds, 60)))

    def _differences(self, target: Floats, at: Ints | slice, clients: list[int], stream: Stream) -> list[bytes]:
        """The messages that bring what these clients hold to the target. Clients that hold the same share one."""
        messages = {held: self.precision.pack(target - held.get()[at], stream) for held in self._held.groups(clients)}
        return [*messages.values()] if len(messages) == 1 else [messages[held] for held in self._held.of(clients)]

    def _move_held(self, clients: list[int], messages: Sequence[bytes], at: Ints | slice, stream: Stream) -> Vectors:
        """Adds the messages to what the clients hold, subject to `commit`. Returns that, at these coordinates."""
        messages = one_or_each(messages, len(clients))
        each = [messages[0]] * len(clients) if len(messages) == 1 else list(messages)
        moves = list(zip(self._held.of(clients), each, strict=True))
        moved: dict[tuple[Stored, bytes], Stored] = {}
        for held, message in dict.fromkeys(moves):
            model = held.get().copy()
            model[at] += self.precision.unpack(message, self._d if isinstance(at, slice) else len(at), stream)
            moved[held, message] = self._scratch.store(model)
        self._held.propose(clients, models := [moved[move] for move in moves])
        return np.asarray(models[0].get()[at]) if len(moved) == 1 else StoredVectors(models, at)

    def _with_references(
        self, apply: Callable[..., Floats], round: Round, clients: list[int], replies: Vectors
    ) -> Vectors:
        if self._coding.repeated_length:
            references: Sequence[Floats] = [each.get() for each in self._replied.committed(clients)]
        elif self._coding.up == "change":
            return replies
        else:
            models = {held: held.get() for held in self._held.groups(clients)}
            if len(models) == 1 and not self._coding.replied_at and isinstance(replies, np.ndarray):
                return apply(replies, *models.values())
            places = self._replied_at(round, clients)
            references = [models[held][at] for held, at in zip(self._held.of(clients), places, strict=True)]
        return stacked([apply(reply, reference) for reply, reference in zip(replies, references, strict=True)])

    def _senders(self, round: Round, clients: list[int]) -> Floats:
        """How many of these clients reply at each coordinate."""
        if not self._coding.replied_at:
            return np.broadcast_to(float(len(clients)), self._d)
        senders = np.zeros(self._d)
        for at in self._replied_at(round, clients):
            senders[at] += 1
        return senders

    def _replied_at(self, round: Round, clients: list[int]) -> Iterator[Ints | slice]:
        coordinates, size = self._coding.replied_at, batch_size(self._d)
        for start in range(0, len(clients), size):
            batch = np.array(clients[start : start + size], dtype=np.int64)
            yield from coordinates(round, batch) if coordinates else [_ALL] * len(batch)

    def _aggregate_at(self, round: Round) -> Ints | slice:
        return self._coding.answered_at(round) if self._coding.answered_at else _ALL
