"""The first message to a driver."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    """The Ray to join."""

    address: str
    # The worker count of each host of the cluster file. None for somebody else's Ray.
    workers: Mapping[str, int] | None = None
    # The ports that the run's server may listen on. Empty for any.
    server_ports: tuple[int, ...] = ()
    # The hosts whose count the file leaves to `auto`.
    automatic: frozenset[str] = frozenset()
