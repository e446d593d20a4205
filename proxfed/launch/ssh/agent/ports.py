"""Both ends of the check that hosts can reach each other's ports."""

import errno
import socket
from concurrent.futures import ThreadPoolExecutor

from proxfed.launch.ssh.agent.refusal import Refusal

_DIAL_SECONDS = 3.0
_DIALS_AT_ONCE = 128


def listen(ip: str, port: int) -> socket.socket:
    try:
        return socket.create_server((ip, port))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise Refusal(f"port {port} is in use; end what uses it, or choose other `ports`") from None
        raise Refusal(f"{ip} is not an address of this host; set its `ip` to one that is") from None


def dial(targets: list[tuple[str, int]]) -> list[str | None]:
    """Why each target cannot be reached, or None if it can."""
    with ThreadPoolExecutor(_DIALS_AT_ONCE) as pool:
        return list(pool.map(lambda target: _dial(*target), targets))


def _dial(ip: str, port: int) -> str | None:
    try:
        socket.create_connection((ip, port), _DIAL_SECONDS).close()
    except OSError as error:
        return error.strerror or "no answer"
    return None
