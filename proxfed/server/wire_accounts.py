"""Books all but the method's own messages: frames, the set-up, evaluations and recovery.

There are two counts. One is of what this deployment wrote. `total_bytes` is of what would be written if each client had
its own connection and nothing crashed.
"""

import operator
from collections.abc import Sequence

import numpy as np

from proxfed.arrays import NOBODY
from proxfed.protocol import frame_sizes
from proxfed.protocol import messages as m
from proxfed.protocol.exchange import Exchange, ExchangeKind, ExchangeResult
from proxfed.protocol.ledger import Communication
from proxfed.protocol.requests import request_size
from proxfed.server.membership.dispatcher import Dispatcher


class WireAccounts:
    def __init__(self, dispatcher: Dispatcher, earlier_bytes: int) -> None:
        """`earlier_bytes` are those that earlier servers of this run wrote."""
        self._dispatcher, self._earlier_bytes = dispatcher, earlier_bytes
        self._booked_waste = 0
        # What the last round trip has added to `total_bytes`, beyond any round.
        self.last_rider_bytes = 0
        self._totals = Communication()

    def begin_setup(self) -> None:
        """Whether a set-up counts is known only at its end."""
        self._totals = Communication()

    def end_setup(self, totals: Communication, is_first: bool) -> None:
        """From now on, all is booked in `totals`. What was written without their knowledge was set-up, or recovery."""
        setup, self._totals, unknown = self._totals, totals, self._written() - totals.wire_bytes
        if is_first:
            totals.add_to_totals(setup.total_bytes, setup.total_frames, setup.round_trips)
            totals.setup_bytes += unknown
        else:
            totals.recovery_bytes += unknown
        totals.wire_bytes, self._booked_waste = self._written(), self._dispatcher.wasted_bytes

    def settle(self, totals: Communication) -> None:
        totals.recovery_bytes += self._dispatcher.wasted_bytes - self._booked_waste
        totals.wire_bytes, self._booked_waste = self._written(), self._dispatcher.wasted_bytes

    def book_written(self, kind: ExchangeKind, request: m.Request, answer_bytes: int) -> None:
        """One worker's part of an exchange other than a round."""
        account = f"{'setup' if kind == 'finish' else kind}_bytes"
        setattr(self._totals, account, getattr(self._totals, account) + request_size(request) + answer_bytes)

    def book_first_exchange(self, exchange: Exchange, clients: list[int], answer_bytes: int) -> None:
        """With the Hello that it answers."""
        frames = len(clients) * (frame_sizes.GREETING_BYTES + frame_sizes.TRIP_BYTES)
        self._totals.add_to_totals(frames + _request_bytes(exchange, clients) + answer_bytes, 3 * len(clients), 2)

    def book_deferred(self, request: m.Request, clients: int, more_bytes: int = 0) -> None:
        self._totals.add_to_totals(clients * (request_size(request) + frame_sizes.FURTHER_REQUEST_BYTES + more_bytes))

    def book_trip(self, results: Sequence[ExchangeResult]) -> None:
        """A round's own frames are booked with its messages."""
        first = results[0].exchange
        reached = first.cohort if first.kind == "round" and first.cohort is not None else NOBODY
        counted = [result for result in results if result.exchange.kind not in ("round", "recovery")]
        self.last_rider_bytes = 0
        for result in counted:
            clients, before = result.total.clients, len(reached)
            further = len(reached := np.union1d(reached, clients)) - before
            size = _request_bytes(result.exchange, clients.tolist()) + result.separate_bytes
            size += len(clients) * frame_sizes.NUMBER_BYTES * bool(result.number)
            size += further * frame_sizes.TRIP_BYTES + (len(clients) - further) * frame_sizes.FURTHER_REQUEST_BYTES
            self._totals.add_to_totals(size, 2 * further)
            self.last_rider_bytes += size
        self._totals.round_trips += bool(counted or len(reached))

    def _written(self) -> int:
        return self._earlier_bytes + self._dispatcher.wire_bytes


def _request_bytes(exchange: Exchange, clients: list[int]) -> int:
    """If each of them were asked alone."""
    total, size, last = 0, 0, None
    for client in clients:
        request = exchange.request([client])
        # Most are made of the very same objects as the one before, and encoding a model takes long.
        if last is None or any(map(operator.is_not, request, last)):
            size, last = request_size(request), request
        total += size
    return total
