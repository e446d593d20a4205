"""`ray start` without outside contacts, for the scripts in deploy/. The scheduler ends its processes.

Its arguments are the node's IP address, a file to create once the node has joined, and options of `ray start`.
"""

import os
import shutil
import signal
import sys
from pathlib import Path

from proxfed.launch.ray.internals import start_node
from proxfed.launch.ray.settings import private_folder, scheduled_node_environment, temporary_folder
from proxfed.launch.ssh.node import wait_for_ray


def main() -> None:
    ip, joined, *arguments = sys.argv[1:]
    folder = private_folder()
    environment = scheduled_node_environment(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        start_node(ip, [*arguments, f"--temp-dir={temporary_folder(folder)}"])
        Path(joined).touch()
        wait_for_ray()
    finally:
        shutil.rmtree(folder, ignore_errors=True)
