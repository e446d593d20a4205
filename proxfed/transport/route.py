"""A worker's way to the server, direct or through a proxy, and why it is closed."""

import socket
import ssl
from dataclasses import dataclass

from proxfed.errors import InputError
from proxfed.transport import tls
from proxfed.transport.address import Address
from proxfed.transport.certificates import Identity
from proxfed.transport.http_proxy import HttpProxy, NoTunnel, proxy_advice

_KNOCK_SECONDS = 10.0


@dataclass(frozen=True)
class Route:
    server: Address
    identity: Identity | None = None
    proxy: HttpProxy | None = None

    def target(self) -> str | None:
        """For gRPC, whose own resolver knows only DNS and the hosts file. None if the name is unknown."""
        try:
            found = socket.getaddrinfo(*self._first_hop, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            return None
        hosts, port = dict.fromkeys(str(each[4][0]) for each in found), self._first_hop.port
        if not any(":" in host for host in hosts):
            return "ipv4:" + ",".join(f"{host}:{port}" for host in hosts)
        # A target has one scheme, and gRPC dials a mapped address over IPv4.
        return "ipv6:" + ",".join(f"[{'' if ':' in host else '::ffff:'}{host}]:{port}" for host in hosts)

    def options(self) -> list[tuple[str, str]]:
        """For gRPC's channel."""
        # The name that the server's certificate must have.
        options = [("grpc.default_authority", str(self.server))]
        if self.proxy:
            # Unlike `grpc.http_proxy`, these are not overruled by `no_proxy`, and need no URL with a password in it.
            options.append(("grpc.http_connect_server", str(self.server)))
            if self.proxy.authorization:
                options.append(("grpc.http_connect_headers", self.proxy.authorization.replace(": ", ":", 1)))
        return options

    def obstacle(self) -> str:
        """Why a dial failed, as the end of a sentence. Raises InputError if waiting cannot help.

        gRPC reports a failed handshake and a proxy's refusal as an absent server, so this dials once more by itself.
        """
        try:
            with self._connect() as plain:
                self._greet(plain)
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError):
            return f" (the connection is closed during the TLS handshake, perhaps by a firewall){self._advice()}"
        except ssl.SSLError as error:
            raise InputError(f"cannot join the server at {self.server}: {self._tls_fault(error)}") from None
        except OSError as error:
            return f" ({_in_words(error)}){self._advice()}"
        return ""

    @property
    def _first_hop(self) -> Address:
        return self.proxy.address if self.proxy else self.server

    def _advice(self) -> str:
        return "" if self.proxy else proxy_advice(self.server)

    def _connect(self) -> socket.socket:
        if self.proxy is None:
            return socket.create_connection(self.server, _KNOCK_SECONDS)
        try:
            with socket.create_connection(self.proxy.address, _KNOCK_SECONDS) as connection:
                self.proxy.open_tunnel(connection, self.server)
                return connection.dup()
        except NoTunnel:
            raise
        except OSError as error:
            raise OSError(f"no answer from the proxy at {self.proxy.address}: {_in_words(error)}") from None

    def _greet(self, plain: socket.socket) -> None:
        if self.identity is None:
            plain.sendall(b"\n")
            if plain.recv(len(tls.REQUIRED)) == tls.REQUIRED:
                raise InputError(f"the server at {self.server} uses TLS; pass --keys in place of --insecure")
            return
        context = tls.context(self.identity, as_server=False)
        with context.wrap_socket(plain, server_hostname=self.server.host) as secured:
            # In TLS 1.3 the verdict on our certificate comes after the handshake, in place of gRPC's greeting.
            secured.recv(1)

    def _tls_fault(self, error: ssl.SSLError) -> str:
        assert self.identity
        try:
            with self._connect() as plain:
                certificate = tls.presented_certificate(plain, self.server.host)
        except OSError:
            return tls.cause(error)
        return tls.interception(certificate, self.identity) or tls.cause(error)


def _in_words(error: OSError) -> str:
    said = error.strerror or str(error)
    return f"this machine cannot look up the name: {said}" if isinstance(error, socket.gaierror) else said
