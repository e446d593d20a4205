"""Shows the server that a worker is alive while it computes."""

import threading
import time
from collections.abc import Callable
from typing import Self


class Heartbeat:
    """A thread that calls `beat` while `during` lasts, and never at any other time.

    The work stays on the caller's thread, because handing it to another and back takes longer than a short round.
    """

    def __init__(self, beat: Callable[[], None], interval: Callable[[], float]) -> None:
        self._interval = interval
        self._beat, self._beating, self._ended = beat, threading.Lock(), threading.Event()
        self._due: float | None = None
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def during(self, work: Callable[[bytes], bytes], frame: bytes) -> bytes:
        self._due = time.monotonic() + self._interval()
        try:
            return work(frame)
        finally:
            with self._beating:
                self._due = None

    def _watch(self) -> None:
        while not self._ended.wait(self._interval() if (due := self._due) is None else due - time.monotonic()):
            with self._beating:
                if self._due is not None and time.monotonic() >= self._due:
                    self._beat()
                    self._due = time.monotonic() + self._interval()
