"""status.json. A thread writes it anew every second, so a file that stands still means a dead or frozen command."""

import json
import math
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from proxfed.events import Attended, Event, Finished, Joined, Noted, SiteState
from proxfed.report.run.record import FORMAT, Record
from proxfed.storage import replace_file

NAME = "status.json"
_WRITE_SECONDS = 1.0


def utc_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


class StatusFile:
    def __init__(self) -> None:
        self._record = Record()
        self._sites: tuple[SiteState, ...] = ()
        self._status, self._reason, self._refusal = "waiting", "", ""
        self._path: Path | None = None
        # What the file held, for as long as this command may yet end without having changed the folder.
        self._earlier: bytes | None = None
        self._is_provisional = True
        self._writing, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, daemon=True)

    def show(self, folder: Path, is_provisional: bool) -> None:
        """From now on the file is kept up to date. A provisional one is taken back by `close`."""
        self._is_provisional, is_new, self._path = is_provisional, self._path is None, folder / NAME
        if not is_provisional:
            self._status = "running"
        elif is_new and self._path.exists():
            self._earlier = self._path.read_bytes()
        self._write()
        if is_new:
            self._thread.start()

    def add(self, event: Event, record: Record) -> None:
        self._record = record
        match event:
            case Attended():
                self._sites = event.sites
            case Noted(event="refusal"):
                self._refusal = event.message
            case Joined():
                self._write()
            case Finished() if not self._is_provisional:
                self._status, self._reason = event.status, event.reason
                self._write()

    def close(self, error: BaseException | None) -> None:
        """`error` is what ends the command, if the run has not said so itself."""
        if self._thread.ident is None or self._path is None:
            return
        self._closed.set()
        self._thread.join()
        with suppress(OSError):
            if self._is_provisional and self._earlier is None:
                self._path.unlink()
            elif self._is_provisional and self._earlier is not None:
                replace_file(self._path, self._earlier, durably=False)
            elif self._status == "running":
                self._status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
                self._reason = str(error or "")
                self._write()

    def _keep_writing(self) -> None:
        while not self._closed.wait(_WRITE_SECONDS):
            # The run itself reports a full disk, as soon as it has something to write.
            with suppress(OSError):
                self._write()

    def _write(self) -> None:
        if self._path:
            with self._writing:
                replace_file(self._path, (json.dumps(self._facts()) + "\n").encode(), durably=False)

    def _facts(self) -> dict[str, Any]:
        record = self._record
        # That of the run which is being resumed.
        last_measured = max((row["round"] for row in record.metrics[-1:]), default=0)
        figures = record.quality.figures() | dict(record.quality.metrics)
        return {
            "format": FORMAT,
            "time": utc_text(time.time()),
            "status": self._status,
            "reason": self._reason,
            "round": last_measured if self._is_provisional else record.progress.round,
            "quality": {name: value for name, value in figures.items() if value is not None and math.isfinite(value)},
            "is_estimate": record.is_estimate,
            "processes": [{"role": each.role, "host": each.host, "pid": each.pid} for each in record.processes],
            "sites": [site._asdict() | {"heard": site.heard and utc_text(site.heard)} for site in self._sites],
            "last_refusal": self._refusal,
        }
