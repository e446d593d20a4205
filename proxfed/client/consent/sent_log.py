"""The log of what has left a site: a line for each day, study and kind of message, so it grows by days, not rounds."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from proxfed import storage
from proxfed.errors import InputError
from proxfed.protocol import messages as m

FORMAT = 1
_WRITE_SECONDS = 1.0
# What the answer to each request holds. Any other request goes by its own name.
_KINDS: dict[type, str] = {
    m.Describe: "description",
    m.Agree: "column moments",
    m.Build: "curvature",
    m.OpenTask: "curvature",
    m.Generate: "curvature",
    m.Train: "update",
    m.Evaluate: "evaluation",
    m.Assess: "final figures",
    m.Likelihood: "likelihood terms",
    m.Save: "checkpoint checksum",
    m.Restore: "recovery",
    **dict.fromkeys((m.Start, m.Recentre, m.Ping, m.Finish), "receipt"),
}


def kind_of(frame: m.RequestFrame) -> str:
    """Of the answer, which may hold several replies."""
    kinds = {"masked " * bool(part.number) + _kind(part.request) for part in (frame, *frame.after)}
    return " + ".join(sorted(kinds - {"receipt"})) or "receipt"


def _kind(request: m.Request) -> str:
    if isinstance(request, m.Agree) and not request.moments_wanted:
        return "receipt"
    return _KINDS.get(type(request)) or type(request).__name__.lower()


class SentLog:
    def __init__(self, state: Path, tell: Callable[[str], None]) -> None:
        self._path, self._tell = state / "sent.jsonl", tell
        # The lines that are closed, and today's by their study and kind.
        self._closed: list[bytes] = []
        self._open: dict[tuple[str, str], dict[str, Any]] = {}
        self._day, self._due, self._has_failed = "", 0.0, False

    def add(self, kind: str, size: int, study: str = "") -> None:
        """Called before the message leaves. A new line is written at once, and counts at most once a second."""
        now = datetime.now(UTC).isoformat(timespec="seconds")
        if now[:10] != self._day:
            self.write()
            self._begin_day(now[:10])
        is_new = (study, kind) not in self._open
        fresh = {"format": FORMAT, "first": now, "last": now, "kind": kind, "messages": 0, "bytes": 0, "largest": 0}
        line = self._open.setdefault((study, kind), fresh | {"study": study})
        line |= {"last": now, "messages": line["messages"] + 1, "bytes": line["bytes"] + size}
        line["largest"] = max(line["largest"], size)
        if is_new or time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        if not self._open:
            return
        self._due = time.monotonic() + _WRITE_SECONDS
        lines = [*self._closed, *(json.dumps(line).encode() for line in self._open.values())]
        try:
            storage.replace_file(self._path, b"\n".join(lines) + b"\n", durably=False)
        except OSError as error:
            if not self._has_failed:
                self._tell(f"warning: cannot write the log {self._path} ({error.strerror}); make room")
            self._has_failed = True

    def _begin_day(self, day: str) -> None:
        """An earlier join of this day has lines to go on with. Whatever else the file holds stays as it is."""
        self._day, self._closed, self._open = day, [], {}
        try:
            texts = self._path.read_bytes().splitlines()
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"--state: cannot read the log {self._path} ({error.strerror}); move it away") from None
        for text in texts:
            with suppress(ValueError, KeyError, TypeError):
                line = json.loads(text)
                is_whole = all(isinstance(line[key], int) for key in ("messages", "bytes", "largest"))
                if line["format"] == FORMAT and line["first"][:10] == day and is_whole:
                    self._open[line["study"], line["kind"]] = line
                    continue
            self._closed.append(text)
