"""What a site that stays keeps of each study: a line when it is asked, a line for how it ended, and its results."""

import json
import shutil
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from proxfed.client.consent.study import AskedStudy
from proxfed.client.secure.own_records import COLUMNS, FIGURES

FORMAT = 1
_RESULTS = ("model.npz", "model.safetensors", "study.json", FIGURES, COLUMNS)


class StudyLog:
    def __init__(self, state: Path, tell: Callable[[str], None]) -> None:
        self._state, self._tell = state, tell
        # The run and the digest that were last asked for, and how that ended.
        self._asked, self._ending = ("", ""), ("", "")

    def note_request(self, run: str, study: AskedStudy) -> None:
        """A set-up that is repeated adds nothing."""
        if (run, study.digest) != self._asked:
            self._asked, self._ending = (run, study.digest), ("", "")
            self._append("asked", **vars(study))
            for name in (FIGURES, COLUMNS):
                (self._state / name).unlink(missing_ok=True)

    def note_failure(self, event: str, reason: str) -> None:
        if (event, reason) != self._ending:
            self._ending = event, reason
            self._append(event, reason=reason)

    def keep_results(self, status: str) -> Path:
        """Returns their folder. The server chooses a run's name, so the time keeps it from replacing older results."""
        folder = self._state / "studies" / f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{self._asked[0]}"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            for name in filter(lambda name: (self._state / name).exists(), _RESULTS):
                shutil.copy(self._state / name, folder)
        except OSError as error:
            self._tell(f"warning: cannot write to {folder} ({error.strerror}); the next study will replace this model")
            folder = self._state
        self._append("finished", status=status, folder=folder.relative_to(self._state).as_posix())
        self._asked = "", ""
        return folder

    def _append(self, event: str, **details: Any) -> None:
        (run, digest), path = self._asked, self._state / "studies.jsonl"
        line = {"format": FORMAT, "time": datetime.now(UTC).isoformat(timespec="seconds"), "event": event}
        try:
            with path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(line | {"run": run, "digest": digest} | details) + "\n")
        except OSError as error:
            self._tell(f"warning: cannot write the log {path} ({error.strerror}); make room")
