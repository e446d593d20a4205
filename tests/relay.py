"""A TCP relay on loopback that keeps a copy of what passes."""

import contextlib
import socket
import threading


class Relay:
    def __init__(self, target):
        host, port = target.rsplit(":", 1)
        self._target, self._listener = (host, int(port)), socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        # For each connection, what the dialler sent and what it received.
        self.connections = []
        self._sockets = []
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Break the present connections. New ones are accepted."""
        while self._sockets:
            with contextlib.suppress(OSError), self._sockets.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        with self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                self.connections.append(copies := (bytearray(), bytearray()))
                for source, sink, copy in ((near, far, copies[0]), (far, near, copies[1])):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass_on, args=(source, sink, copy), daemon=True).start()

    @staticmethod
    def _pass_on(source, sink, copy):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                copy += data
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def grpc_payload(connection):
    """The summed length of the gRPC messages in both directions, without the framing of HTTP/2 and of gRPC."""
    total = 0
    for raw in (connection[0].removeprefix(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), connection[1]):
        data, at = bytearray(), 0
        while at < len(raw):
            length, is_data = int.from_bytes(raw[at : at + 3]), raw[at + 3] == 0
            data += raw[at + 9 : at + 9 + length] if is_data else b""
            at += 9 + length
        at = 0
        while at < len(data):
            length = int.from_bytes(data[at + 1 : at + 5])
            total, at = total + length, at + 5 + length
    return total
