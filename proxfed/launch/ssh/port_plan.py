"""What each port of the cluster file's range is for."""

_RAY_SERVICES = (
    "node-manager-port",
    "object-manager-port",
    "runtime-env-agent-port",
    "dashboard-agent-grpc-port",
    "dashboard-agent-listen-port",
    "metrics-export-port",
)
# The head's port and those of Ray's services come first, then one for each run's server, then the Ray workers'.
_FIRST_SERVER, _FIRST_WORKER = 10, 20


def ports_to_probe(ports: range | None) -> list[int]:
    """The head's port first. 0 stands for any free one."""
    return [*ports[: _FIRST_SERVER + 1], ports[_FIRST_WORKER], ports[-1]] if ports else [0]


def server_ports(ports: range | None) -> tuple[int, ...]:
    return tuple(ports[_FIRST_SERVER:_FIRST_WORKER]) if ports else ()


def port_options(ports: range | None) -> dict[str, str]:
    """For `ray start`, whose fixed defaults would collide with any other Ray on the host."""
    names = (*_RAY_SERVICES, "min-worker-port", "max-worker-port")
    if not ports:
        return dict.fromkeys(names, "0")
    numbers = (*ports[1 : len(_RAY_SERVICES) + 1], ports[_FIRST_WORKER], ports[-1])
    return dict(zip(names, map(str, numbers), strict=True))
