"""The command's end of the conversation with a Ray driver, wherever that runs."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import TypeVar

from proxfed.errors import ProxfedError
from proxfed.events import Checkpointed, Emit, Finished
from proxfed.launch.job import Job
from proxfed.launch.ray.private_driver import STOP, STORED

_POLL_SECONDS = 0.1

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class DriverLink:
    pipe: Connection
    # The driver, or the ssh that carries it.
    process: subprocess.Popen[bytes]
    explain_death: Callable[[], ProxfedError]

    def send(self, message: object) -> None:
        self._talk(lambda: self.pipe.send(message))

    def run(self, job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
        self.send(job)
        event, told = None, False
        while not isinstance(event, Finished):
            if interrupted() and not told:
                self.send(STOP)
                told = True
            if self.pipe.poll(_POLL_SECONDS):
                emit(event := self._talk(self.pipe.recv))
                if isinstance(event, Checkpointed):
                    self.send(STORED)
            elif self.process.poll() is not None:
                raise self.explain_death()

    def _talk(self, action: Callable[[], Answer]) -> Answer:
        try:
            return action()
        except (EOFError, OSError):
            raise self.explain_death() from None
