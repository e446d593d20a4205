"""Places one job's actors on a running Ray and watches them. The run's messages do not pass through Ray."""

import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import ray

from proxfed.client.actor import ClientActor
from proxfed.cluster.job import Job
from proxfed.errors import RunError
from proxfed.server.actor import ServerActor
from proxfed.server.events import Emit, Finished

# The server notices a lost worker by itself and can name its clients, so it gets this long to say so first.
_SERVER_FIRST_SECONDS = 3.0


@dataclass(frozen=True)
class Placement:
    """Where the actors go. By default anywhere, with the service on loopback, which suits a Ray of one machine."""

    # Ray's options, such as a scheduling strategy, for the server actor and for each of the job's workers.
    server: Mapping[str, Any] = field(default_factory=dict)
    workers: Sequence[Mapping[str, Any]] = ()
    # The address, on the server's node, that the service binds and the workers dial.
    host: str = "127.0.0.1"
    tls: bool = False


def run_on_actors(job: Job, emit: Emit, asked_to_stop: Callable[[], bool], placement: Placement) -> None:
    secret, actors = secrets.token_hex(32), []
    try:
        server = _start(ServerActor, placement.server, job.plan, secret, placement.host)
        actors = [
            server,
            *(
                _start(ClientActor, options or {}, sources)
                for sources, options in zip_longest(job.workers, placement.workers)
            ),
        ]
        address = server.address.remote()
        working = [worker.work.remote(address, secret) for worker in actors[1:]]
        finished = _watch(server, working, emit, asked_to_stop)
    except ray.exceptions.RayError as error:
        finished = _failed("the server", error)
    finally:
        for actor in actors:
            ray.kill(actor)
    emit(finished)


def _start(actor: type, options: Mapping[str, Any], *arguments: Any) -> Any:
    # An actor that reserved a CPU would wait for ever once there are more actors than cores.
    return ray.remote(num_cpus=0)(actor).options(**options).remote(*arguments)


def _watch(server: Any, working: list[Any], emit: Emit, asked_to_stop: Callable[[], bool]) -> Finished:
    lost: tuple[float, Finished] | None = None
    while lost is None or time.monotonic() < lost[0]:
        for event in ray.get(server.poll.remote(asked_to_stop())):
            if isinstance(event, Finished):
                return event
            emit(event)
        if lost is None and (ended := ray.wait(working, timeout=0)[0]):
            try:
                ray.get(ended)
                failure = _failed("a worker", RunError("the server closed its connection"))
            except ray.exceptions.RayError as error:
                failure = _failed("a worker", error)
            lost = time.monotonic() + _SERVER_FIRST_SECONDS, failure
    return lost[1]


def _failed(who: str, error: Exception) -> Finished:
    # Ray's messages are long, and end with the cause.
    cause = str(error).strip().splitlines()[-1][:200]
    reason = f"the process of {who} ended unexpectedly: {cause}"
    return Finished("failed", reason, error=RunError(reason))
