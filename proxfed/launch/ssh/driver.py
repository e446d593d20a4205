"""The process that runs one job on a Ray of several machines. It talks to the command on standard input and output."""

import json
import os
import select
import sys
import threading
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from proxfed.errors import ProxfedError
from proxfed.launch.ray.private_driver import Parent
from proxfed.launch.ray.settings import node_environment
from proxfed.launch.ssh.target import Target

if TYPE_CHECKING:
    from proxfed.launch.job import Job

CONNECT_SECONDS = 60.0


def main() -> None:
    incoming, outgoing = Connection(os.dup(0)), Connection(os.dup(1))
    # Whatever a library prints must not get among the messages.
    os.dup2(2, 1)
    threading.Thread(target=_exit_with_command, args=(incoming,), daemon=True).start()
    if folders := sys.argv[1:]:
        environment = node_environment(Path(folders[0]))
        os.environ.clear()
        os.environ.update(environment)
        # This answers the request that turned the agent into the driver.
        outgoing.send_bytes(json.dumps({"value": None}).encode())
    target: Target = incoming.recv()
    job: Job = incoming.recv()
    from proxfed.events import Finished

    parent = Parent(incoming, outgoing)
    try:
        _connect(target.address)
        _run(job, target, parent)
    except ProxfedError as error:
        parent.emit(Finished("failed", str(error), error=error))
    _exit_with_command(incoming)


def _connect(address: str) -> None:
    import ray

    # Ray would go on trying for many minutes.
    timeout_timer = threading.Timer(CONNECT_SECONDS, _give_up, [f"no answer within {CONNECT_SECONDS:g} s"])
    timeout_timer.start()
    try:
        ray.init(address=address, log_to_driver=False)
    except Exception as error:
        _give_up(f"{type(error).__name__}: {' '.join(str(error).split())}")
    timeout_timer.cancel()


def _run(job: "Job", target: Target, parent: Parent) -> None:
    from proxfed.launch.ray.supervisor import run_on_actors
    from proxfed.launch.ssh import placing

    nodes = placing.foreign_nodes() if target.workers is None else placing.lab_nodes(target.workers)
    if job.plan.config.reserves_gpus:
        nodes = placing.with_gpus(nodes, placing.free_gpus(), nodes if target.workers is None else target.automatic)
    if target.workers is None:
        placing.survey(job, nodes)
    job, placement = placing.place(job, nodes, tls=os.environ.get("RAY_USE_TLS", "").lower() in ("1", "true"))
    run_on_actors(job, parent.emit, parent.asked_to_stop, replace(placement, ports=target.server_ports or (0,)))


def _give_up(cause: str) -> NoReturn:
    print(cause, file=sys.stderr, flush=True)
    os._exit(1)


def _exit_with_command(incoming: Connection) -> NoReturn:
    """The connection ends when the command does, even of SIGKILL. Ray then ends this driver's actors."""
    hangup = select.poll()
    hangup.register(incoming.fileno(), select.POLLHUP | getattr(select, "POLLRDHUP", 0))
    hangup.poll()
    os._exit(0)


if __name__ == "__main__":
    main()
