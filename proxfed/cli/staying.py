"""`join --stay`: one study after another, each with a worker of its own."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NoReturn

from proxfed.client.consent.study_log import StudyLog
from proxfed.client.site import SiteWorker
from proxfed.errors import InputError, ProxfedError
from proxfed.report.terminal import console, printable, tell
from proxfed.transport.grpc_client import GrpcClient

# A server goes on asking for a study that was refused, so the site comes back ever more slowly.
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0


class _Output:
    """Is silent for as long as an attempt only repeats the failed one before it."""

    def __init__(self) -> None:
        self._earlier, self._said = set[str](), set[str]()

    def tell(self, message: str) -> None:
        self._said.add(message)
        if message not in self._earlier:
            self._earlier = set()
            tell(message)

    def next_attempt(self, has_failed: bool) -> None:
        self._earlier, self._said = self._said if has_failed else set(), set()


def stay(client: GrpcClient, new_worker: Callable[[Callable[[str], None]], SiteWorker], state: Path) -> NoReturn:
    output, pause, last_problem = _Output(), _FIRST_PAUSE, ""
    studies = StudyLog(state, output.tell)
    while True:
        with closing(new_worker(output.tell)) as worker:
            worker.on_study = studies.note_request
            problem = _problem_of(client, worker, studies, output)
        if problem:
            pause = min(2 * pause, _LONGEST_PAUSE) if problem == last_problem else _FIRST_PAUSE
            output.tell(f"{problem}\nthis site stays for the next study")
            time.sleep(pause)
        else:
            console().print(printable(f"{worker.status}; the model is in {studies.keep_results(worker.status)}"))
        last_problem = problem
        output.next_attempt(has_failed=bool(problem))


def _problem_of(client: GrpcClient, worker: SiteWorker, studies: StudyLog, output: _Output) -> str:
    """Takes part in a study. It is empty if that has ended with a model."""
    try:
        client.work(worker, output.tell)
    except ProxfedError as ending:
        error = worker.error or ending
        studies.note_failure(event := "refused" if isinstance(error, InputError) else "failed", str(error))
        return f"{event}: {error}"
    return ""
