"""The server's TCP connections, as the system sees them.

gRPC hands over whole chunks only. Parts of a chunk and answers to pings are signs of life too, and only the system
knows of them.
"""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator

import psutil

from proxfed.transport import keepalive
from proxfed.transport.address import Address

# Of Linux's `struct tcp_info`: tcpi_last_data_recv, in milliseconds, and tcpi_bytes_received.
_TCP_INFO = struct.Struct("=52xI72xQ")


class Sockets:
    """Each is known by the address of its other end."""

    def __init__(self) -> None:
        self._descriptors: dict[Address, int | None] = {}

    def heard(self, peer: Address) -> float | None:
        """When bytes last arrived, on the monotonic clock. None if the system does not tell."""
        with contextlib.suppress(OSError, struct.error), self._borrowed(peer) as connection:
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            milliseconds, received = _TCP_INFO.unpack(info)
            # Some sandboxes fill in zeros.
            return time.monotonic() - int(milliseconds) / 1000 if received else None
        return None

    def cut(self, peer: Address) -> None:
        with contextlib.suppress(OSError), self._borrowed(peer) as connection:
            connection.shutdown(socket.SHUT_RDWR)

    def forget(self, peer: Address) -> None:
        self._descriptors.pop(peer, None)

    @contextlib.contextmanager
    def _borrowed(self, peer: Address) -> Iterator[socket.socket]:
        if peer not in self._descriptors:
            unfound = [each for each, descriptor in self._descriptors.items() if descriptor is None]
            self._descriptors = {**dict.fromkeys([*unfound, peer]), **_descriptors()}
        if (descriptor := self._descriptors[peer]) is None:
            raise OSError
        connection = socket.socket(fileno=descriptor)
        try:
            # Its owner may have closed it since, and the number may be another socket's by now.
            if connection.family == socket.AF_UNIX or Address.of_socket(connection.getpeername()) != peer:
                raise OSError
            yield connection
        finally:
            connection.detach()


def _descriptors() -> dict[Address, int]:
    with contextlib.suppress(psutil.Error, OSError):
        connections = psutil.Process().net_connections("tcp") if keepalive.SEES_SOCKETS else []
        return {Address.of_socket(each.raddr): each.fd for each in connections if each.raddr}
    return {}
