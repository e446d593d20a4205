"""The process that leads a node's session on a host: it starts Ray, and leaves nothing behind when Ray ends."""

import json
import os
import shutil
import sys
import threading
import traceback
from pathlib import Path

import psutil

from proxfed.launch.ray.internals import start_node
from proxfed.launch.ray.processes import adopt_orphans, kill_session
from proxfed.launch.ray.settings import node_environment, temporary_folder
from proxfed.launch.ssh.agent.nodes import JOINED, STAY


def main() -> None:
    folder, options = Path.cwd(), json.loads(sys.argv[1])
    environment = node_environment(folder)
    os.environ.clear()
    os.environ.update(environment)
    adopt_orphans()
    threading.Thread(target=_exit_with_agent, args=(folder,), daemon=True).start()
    try:
        ip = options.pop("node-ip-address")
        arguments = [f"--{name}={value}" if value else f"--{name}" for name, value in options.items()]
        start_node(ip, [*arguments, f"--temp-dir={temporary_folder(folder)}"])
        (folder / JOINED).touch()
        wait_for_ray()
    except BaseException:
        # The agent reads the cause from the log.
        traceback.print_exc()
    kill_session(os.getpid())
    os._exit(1)


def wait_for_ray() -> None:
    """Returns when a child ends that the node cannot do without."""
    vital = {child.pid for child in psutil.Process().children() if child.name() in ("raylet", "gcs_server")}
    while os.wait()[0] not in vital:
        pass


def _exit_with_agent(folder: Path) -> None:
    if os.read(sys.stdin.fileno(), len(STAY)) != STAY:
        kill_session(os.getpid())
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    main()
