"""A relay that is slow, and that fails after so many bytes."""

import contextlib
import socket
import time

from tests.relay import Relay


class PoorLink(Relay):
    """Once a direction of a connection has carried `lasts` bytes, the connection is cut.

    With `vanishes`, "up" or "down", only that direction counts. All connections then stay open and carry nothing more,
    as after a power cut.
    """

    def __init__(self, target, bytes_per_second, lasts=float("inf"), vanishes=None):
        self._rate, self._lasts, self._vanishes = bytes_per_second, lasts, vanishes
        self.has_vanished = False
        # The port of each end that has closed a connection.
        self.closed_by = []
        super().__init__(target)

    def _pass_on(self, source, sink, copy):
        port = None
        with contextlib.suppress(OSError):
            port = source.getpeername()[1]
            while data := source.recv(max(self._rate // 50, 1)):
                if len(copy) >= self._lasts:
                    self.has_vanished |= self._vanishes == ("down" if port == self._target[1] else "up")
                    if not self._vanishes:
                        self.cut()
                if not self.has_vanished:
                    copy += data
                    sink.sendall(data)
                    time.sleep(len(data) / self._rate)
            if not self.has_vanished:
                sink.shutdown(socket.SHUT_WR)
        self.closed_by.append(port)
