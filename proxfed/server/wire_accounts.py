"""Books the frames that are not the method's own: those of the set-up, of evaluations and of recovery."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from proxfed.protocol.ledger import Communication
from proxfed.server.membership.dispatcher import Dispatcher


class WireAccounts:
    def __init__(self, dispatcher: Dispatcher, earlier_bytes: int) -> None:
        """`earlier_bytes` are those that earlier servers of this run wrote."""
        self._dispatcher, self._earlier_bytes = dispatcher, earlier_bytes
        self._booked_waste = 0

    def book_the_rest(self, totals: Communication, account: Literal["setup_bytes", "recovery_bytes"]) -> None:
        """All that was written and that `totals` does not know of."""
        setattr(totals, account, getattr(totals, account) + self._written() - totals.wire_bytes)
        totals.wire_bytes, self._booked_waste = self._written(), self._dispatcher.wasted_bytes

    def settle(self, totals: Communication) -> None:
        totals.recovery_bytes += self._dispatcher.wasted_bytes - self._booked_waste
        totals.wire_bytes, self._booked_waste = self._written(), self._dispatcher.wasted_bytes

    @contextmanager
    def booked_as(
        self, totals: Communication, account: Literal["setup_bytes", "monitor_bytes", "recovery_bytes"]
    ) -> Iterator[None]:
        before = self._used()
        try:
            yield
        finally:
            setattr(totals, account, getattr(totals, account) + self._used() - before)

    def _written(self) -> int:
        return self._earlier_bytes + self._dispatcher.wire_bytes

    def _used(self) -> int:
        return self._written() - self._dispatcher.wasted_bytes
