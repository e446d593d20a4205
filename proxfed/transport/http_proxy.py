"""An HTTP proxy through which a site reaches the server. It carries the TLS connection, and cannot read it."""

import base64
import os
import re
import socket
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import unquote_to_bytes

from proxfed.errors import InputError
from proxfed.transport.address import Address

_VARIABLES = ("https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY", "http_proxy", "HTTP_PROXY")
_MOST_HEAD_BYTES = 64 << 10
# What proxies answer while they, or the server, are not ready.
_PASSING_FAULTS = (404, 408, 429, 500, 502, 503, 504)


class NoTunnel(OSError):
    """The proxy is there and the server is not, which may change."""


@dataclass(frozen=True)
class HttpProxy:
    address: Address
    # The header with the user's name and password, and the variable that they are from.
    authorization: str = field(default="", repr=False)
    variable: str = ""

    @classmethod
    def named(cls, url: str) -> "HttpProxy":
        """With the credentials of a proxy variable that names the same proxy. No message repeats `url`."""
        if "@" in url:
            raise InputError(
                "--proxy: other users of this machine can read a command line, so leave the name and password out; "
                "put them in the environment, as https_proxy=http://USER:PASSWORD@HOST:PORT"
            )
        if (address := _address_in(url)) is None:
            raise InputError("--proxy: write it like http://proxy.example.org:3128; https and SOCKS are not supported")
        known = (proxy for proxy in _in_environment() if proxy.address == address and proxy.authorization)
        return next(known, cls(address))

    def open_tunnel(self, connection: socket.socket, server: Address) -> None:
        """Over a connection to the proxy. No message repeats what the proxy says, which may quote the request."""
        lines = [f"CONNECT {server} HTTP/1.1", f"Host: {server}", *filter(None, [self.authorization]), "", ""]
        connection.sendall("\r\n".join(lines).encode())
        head = _read_head(connection)
        if not (match := re.match(rb"HTTP/1\.\d (\d{3})", head)):
            raise InputError(f"--proxy: {self.address} does not answer as an HTTP proxy does; check its host and port")
        if (status := int(match[1])) // 100 == 2:
            return
        if status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
            raise InputError(f"the proxy at {self.address} {self._about_credentials(head)}")
        if status in _PASSING_FAULTS:
            raise NoTunnel(f"the proxy at {self.address} cannot reach it: HTTP {status}")
        raise InputError(
            f"the proxy at {self.address} forbids a connection to {server} (HTTP {status}); ask its administrator to "
            "allow CONNECT to that host and port. Many proxies allow only port 443, on which the server could listen"
        )

    def _about_credentials(self, head: bytes) -> str:
        challenges = re.findall(rb"(?im)^proxy-authenticate:(.*)", head)
        if challenges and not re.search(rb"(?i)\bbasic\b", b" ".join(challenges)):
            return (
                "wants a login other than Basic, such as NTLM or Kerberos (HTTP 407); "
                "run a local proxy that can log in, such as Px or Cntlm, and give that to --proxy"
            )
        if self.authorization:
            return f"does not accept the name and password in {self.variable} (HTTP 407); correct them there"
        return f"wants a name and password (HTTP 407); set https_proxy=http://USER:PASSWORD@{self.address}"


def proxy_advice(server: Address) -> str:
    """For a direct dial that has failed."""
    if server.is_loopback or not (proxies := _in_environment()):
        return ""
    proxy = proxies[0]
    return f"; {proxy.variable} is set, so if this machine gets out only that way, add --proxy http://{proxy.address}"


def _in_environment() -> list[HttpProxy]:
    proxies = []
    for variable in _VARIABLES:
        # People do not always escape a password, so all before the last @ is taken for the credentials.
        parts = re.fullmatch(r"(?s)(\w+://)?(?:(.*)@)?(.*)", os.environ.get(variable, "").strip())
        if parts and (address := _address_in((parts[1] or "") + parts[3])):
            secret = base64.b64encode(unquote_to_bytes(os.fsencode(parts[2] or ""))).decode()
            proxies.append(HttpProxy(address, secret and f"Proxy-Authorization: Basic {secret}", variable))
    return proxies


def _address_in(url: str) -> Address | None:
    text = url.strip().lower().removeprefix("http://").removesuffix("/")
    try:
        return Address.parse(text if re.search(r":\d+$", text) else f"{text}:80")
    except InputError:
        return None


def _read_head(connection: socket.socket) -> bytes:
    """Byte by byte, because what follows is the server's."""
    head = bytearray()
    while not head.endswith((b"\r\n\r\n", b"\n\n")) and len(head) < _MOST_HEAD_BYTES and b"HTTP/".startswith(head[:5]):
        if not (byte := connection.recv(1)):
            raise ConnectionError("it closed the connection without an answer")
        head += byte
    return bytes(head)
