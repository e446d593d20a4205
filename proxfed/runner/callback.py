"""Hands each row of metrics to the caller's function."""

from collections.abc import Callable
from typing import Any, TypeAlias

from proxfed.events import Event, Progress
from proxfed.report.run.record import Record

Callback: TypeAlias = Callable[[dict[str, Any]], object]


class CallbackObserver:
    """An exception is kept for the end of the run. Raised at once, it would pass for the server's own failure."""

    def __init__(self, callback: Callback | None) -> None:
        self._callback = callback
        self.error: Exception | None = None

    def add(self, event: Event, record: Record) -> None:
        if self._callback is not None and self.error is None and isinstance(event, Progress) and event.quality:
            try:
                self._callback(dict(record.metrics[-1]))
            except Exception as error:
                self.error = error
