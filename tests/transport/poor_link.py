"""A relay that is slow, and that fails after so many bytes."""

import contextlib
import socket
import time

from tests.relay import Relay


class PoorLink(Relay):
    """Once a direction of a connection has carried `lasts` bytes, the connection is cut.

    With `vanishes` it stays open instead, and from then on nothing passes on any connection, as after a power cut.
    """

    def __init__(self, target, bytes_per_second, lasts=float("inf"), vanishes=False):
        self._rate, self._lasts, self._vanishes = bytes_per_second, lasts, vanishes
        self.has_vanished = False
        # The ports of the ends that have closed their connection.
        self.closed_by = set()
        super().__init__(target)

    def _pass_on(self, source, sink, copy):
        port = None
        with contextlib.suppress(OSError):
            port = source.getpeername()[1]
            while data := source.recv(max(self._rate // 50, 1)):
                if len(copy) >= self._lasts:
                    self.has_vanished = self._vanishes
                    if not self._vanishes:
                        self.cut()
                if not self.has_vanished:
                    copy += data
                    sink.sendall(data)
                    time.sleep(len(data) / self._rate)
            if not self.has_vanished:
                sink.shutdown(socket.SHUT_WR)
        self.closed_by.add(port)
