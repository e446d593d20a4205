"""An HTTP CONNECT proxy, which leads from loopback to loopback and nowhere else."""

import base64
import contextlib
import socket
import threading

from tests.launcher import free_address


class ConnectProxy:
    """Whatever host a client names, the tunnel goes to that port of 127.0.0.1.

    `credentials` is "user:password". With `answer`, every request gets those bytes in place of a tunnel.
    """

    def __init__(self, credentials=None, answer=None):
        self._port, self._credentials, self._answer = int(free_address().rpartition(":")[2]), credentials, answer
        self.url = f"http://127.0.0.1:{self._port}"
        # The HOST:PORT of each request.
        self.targets = []
        self._sockets = []
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        """After `stop`, on the same port."""
        listener = socket.create_server(("127.0.0.1", self._port))
        self._sockets = sockets = [listener]
        self._accepting = threading.Thread(target=self._accept, args=(listener, sockets), daemon=True)
        self._accepting.start()

    def stop(self):
        """Breaks all tunnels, and refuses new connections."""
        while self._sockets:
            with contextlib.suppress(OSError), self._sockets.pop(0) as end:
                end.shutdown(socket.SHUT_RDWR)
            self._accepting.join()

    def _accept(self, listener, sockets):
        with contextlib.suppress(OSError):
            while True:
                sockets.append(near := listener.accept()[0])
                threading.Thread(target=self._serve, args=(near, sockets), daemon=True).start()

    def _serve(self, near, sockets):
        with contextlib.suppress(OSError), near:
            head = b""
            while not head.endswith(b"\r\n\r\n"):
                if not (byte := near.recv(1)):
                    return
                head += byte
            self.targets.append(target := head.split()[1].decode())
            if refusal := self._answer or self._challenge(head):
                near.sendall(refusal)
                return
            try:
                far = socket.create_connection(("127.0.0.1", int(target.rpartition(":")[2])))
            except OSError:
                near.sendall(b"HTTP/1.1 503 Service Unavailable\r\n\r\n")
                return
            with far:
                sockets.append(far)
                near.sendall(b"HTTP/1.1 200 Connection established\r\n\r\n")
                back = threading.Thread(target=_pass_on, args=(far, near), daemon=True)
                back.start()
                _pass_on(near, far)
                back.join()

    def _challenge(self, head):
        headers = [line.partition(b":") for line in head.split(b"\r\n")]
        offered = [value.strip() for name, _, value in headers if name.lower() == b"proxy-authorization"]
        if self._credentials and offered != [b"Basic " + base64.b64encode(self._credentials.encode())]:
            return b'HTTP/1.1 407 Proxy Authentication Required\r\nProxy-Authenticate: Basic realm="tests"\r\n\r\n'
        return None


def _pass_on(source, sink):
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
