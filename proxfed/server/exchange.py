"""The server's end of one round, without the workers: the method's half, the wire and the ledger, kept in step."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from proxfed.algorithms.base import Round, Vectors, all_finite, is_shared, lengths_of
from proxfed.protocol.ledger import Ledger
from proxfed.protocol.wire import wire_for
from proxfed.server.setup.steps import Setup


class Downlink(NamedTuple):
    """One message for all the recipients, or one for each."""

    recipients: list[int]
    messages: list[bytes]
    lengths: list[int]

    def to(self, clients: list[int]) -> "Downlink":
        """The part of it for some of the recipients."""
        if len(self.messages) <= 1:
            return self._replace(recipients=clients)
        places = np.searchsorted(self.recipients, clients)
        return Downlink(clients, [self.messages[at] for at in places], [self.lengths[at] for at in places])


class Exchange:
    def __init__(self, setup: Setup, ledger: Ledger) -> None:
        problem, self._ledger = setup.problem, ledger
        self.half = setup.method.server(problem, setup.parameters)
        self.wire = wire_for(setup.method, problem, setup.parameters, np.arange(problem.n), setup.compressor)

    def open(self, round: Round) -> tuple[Downlink, Downlink]:
        """The opening, and its aside."""
        self.wire.begin_round()
        opening, nothing = self.half.open(round), Downlink([], [], [])
        if opening is None or not len(opening.recipients):
            return nothing, nothing
        recipients = opening.recipients.tolist()
        messages = self.wire.encode_opening(round, recipients, opening.vector)
        self.half.opened(self.wire.decode_opening(round, recipients, messages))
        sent = _downlink(recipients, messages, opening.vector)
        if not len(opening.aside):
            return sent, nothing
        return sent, Downlink(recipients, [self.wire.precision.pack_aside(opening.aside)], [len(opening.aside)])

    def reply_lengths(self, round: Round) -> list[int]:
        lengths = self.half.reply_lengths(round)
        return [int(lengths)] * len(round.present) if isinstance(lengths, int | np.integer) else list(map(int, lengths))

    def book_downlink(self, downlink: Downlink, reached: Collection[int] | None = None) -> None:
        if reached is not None:
            downlink = downlink.to([client for client in downlink.recipients if client in reached])
        self._ledger.book_downlink(*downlink)

    def book_uplink(self, round: Round, sizes: Sequence[int], replies: Vectors) -> None:
        """`sizes` are the `vector_sizes` of the replies' messages."""
        lengths = lengths_of(replies)
        self._ledger.book_uplink(round.present, sizes, lengths)
        if len(links := self.half.links(round)):
            sent = zip(sizes, lengths, strict=True)
            self._ledger.book_edges(links.tolist(), dict(zip(round.present.tolist(), sent, strict=True)))

    def close(self, round: Round, replies: Vectors) -> Downlink | None:
        """The answer to those present, booked; None if it is not finite."""
        answer = self.half.close(round, replies)
        if answer is not None and not all_finite(answer):
            return None
        messages = self.wire.answer(round, replies, answer)
        if answer is None:
            return Downlink([], [], [])
        self.book_downlink(sent := _downlink(round.present.tolist(), messages, answer))
        return sent

    def state(self) -> dict[str, NDArray[Any]]:
        on_the_wire = (*self.wire.state, *self.wire.server_state)
        return {name: getattr(self.half, name).copy() for name in self.half.state} | {
            f"wire.{name}": getattr(self.wire, name).copy() for name in on_the_wire
        }

    def restore(self, state: dict[str, NDArray[Any]]) -> None:
        for name, values in state.items():
            setattr(self.wire if name.startswith("wire.") else self.half, name.removeprefix("wire."), values.copy())


def _downlink(recipients: list[int], messages: list[bytes], vectors: Vectors) -> Downlink:
    lengths = [len(vectors)] * len(messages) if is_shared(vectors) else [len(row) for row in vectors[: len(messages)]]
    return Downlink(recipients, messages, lengths)
