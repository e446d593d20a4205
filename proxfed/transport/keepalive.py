"""The times by which either end tells a live connection from a dead one."""

import sys

# A connection on which nothing arrives for this long is dead. The other times are parts of it.
DEAD_SECONDS = 30.0
# Where a run may end without a site, a site that has lost the server dials at least this long.
REDIAL_SECONDS = 3600.0
# Whether a server can ask the system when bytes last arrived on a socket.
SEES_SOCKETS = sys.platform == "linux"
_PINGS_PER_LIMIT, _SHORTEST_PING_SECONDS = 2.5, 0.05
_NEVER_MILLISECONDS = 24 * 3600 * 1000


def heartbeat_seconds() -> float:
    """While a large frame arrives, so that its sender never needs a ping, which would wait behind that frame."""
    return DEAD_SECONDS / 15


def worker_options() -> list[tuple[str, int]]:
    """gRPC pings when nothing has arrived for a third of the time, and waits for the rest of it."""
    return _options(DEAD_SECONDS / 3, waits_for_ping=True)


def server_options(silence_limit: float | None) -> list[tuple[str, int]]:
    """A worker's gRPC answers pings even while its Python is held up, so they come often enough for the run's limit.

    A server that sees its sockets finds dead ones itself, so its ping may wait behind a frame for any time.
    """
    if not SEES_SOCKETS:
        return worker_options()
    for_limit = max((silence_limit or float("inf")) / _PINGS_PER_LIMIT, _SHORTEST_PING_SECONDS)
    return _options(min(DEAD_SECONDS / 3, for_limit), waits_for_ping=False)


def _options(ping_seconds: float, waits_for_ping: bool) -> list[tuple[str, int]]:
    timeout = round(1000 * DEAD_SECONDS * 2 / 3)
    return [
        ("grpc.keepalive_time_ms", round(1000 * ping_seconds)),
        # Any bytes satisfy the first of these, and only the ping's answer the second.
        ("grpc.keepalive_timeout_ms", timeout),
        ("grpc.http2.ping_timeout_ms", timeout if waits_for_ping else _NEVER_MILLISECONDS),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.max_ping_strikes", 0),
    ]
