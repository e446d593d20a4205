"""The run folder."""

import csv
import io
import itertools
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from proxfed.config.schema import Config
from proxfed.config.syntax import dump_yaml
from proxfed.errors import InputError, RunError
from proxfed.report.record import FORMAT, Record
from proxfed.server.events import Event, Finished, Prepared, Progress, Warned

FILES = ("config.yaml", "summary.json", "metrics.csv", "model.npz", "status.json", "events.jsonl", "convergence.png")
_STATUS_SECONDS = 1.0


class RunFolder:
    """Nothing is made or removed until the set-up has passed, so bad input costs no earlier run."""

    def __init__(self, path: Path, config: Config, overwrite: bool = False, numbered: bool = False) -> None:
        """With `numbered`, a name that is taken gets -2, -3, ... appended."""
        self.path, self._config, self._overwrite, self._numbered = path, config, overwrite, numbered
        self._status_due = 0.0
        self.is_open = False
        try:
            nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
            if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"--out: {nearest} is not a folder that you can write to; choose another place")
            if not numbered and not overwrite:
                self._refuse_if_taken()
        except OSError as error:
            raise InputError(f"--out: cannot use {path} ({error.strerror}); choose another place") from None

    def add(self, event: Event, record: Record) -> None:
        """`record` holds the event already."""
        with self._writing():
            if isinstance(event, Prepared):
                self._open(record)
            if not self.is_open:
                return
            match event:
                case Warned():
                    self._log(record, "warning", message=event.message)
                case Progress() if event.quality:
                    self._append_metrics(record.metrics)
                case Finished():
                    self._close(event, record)
            if time.monotonic() >= self._status_due:
                self._write_status(record)

    def _refuse_if_taken(self) -> None:
        if taken := [name for name in FILES if (self.path / name).exists()]:
            raise InputError(
                f"--out: {self.path} holds a run already ({taken[0]}); choose another folder, or --overwrite"
            )

    def _open(self, record: Record) -> None:
        if self._numbered:
            self.path = _new_folder(self.path)
        self.path.mkdir(parents=True, exist_ok=True)
        if self._overwrite:
            for name in FILES:
                (self.path / name).unlink(missing_ok=True)
        # Another run may have taken the folder during the set-up. Mode "x" decides even a close race.
        self._refuse_if_taken()
        with (self.path / "config.yaml").open("x", encoding="utf-8") as file:
            file.write(f"# proxfed run folder, format {FORMAT}\n{dump_yaml(self._config.as_used())}")
        self.is_open = True
        for process in record.processes:
            if process.role == "worker":
                self._log(record, "join", host=process.host, pid=process.pid, clients=process.clients)

    def _close(self, finished: Finished, record: Record) -> None:
        if finished.model and finished.status != "diverged":
            archive = io.BytesIO()
            np.savez(archive, allow_pickle=False, **finished.model)
            self._replace("model.npz", archive.getvalue())
        self._replace("summary.json", _json(record.summary(), indent=2))
        self._log(record, "finish", status=finished.status, reason=finished.reason)
        self._write_status(record)
        if record.metrics:
            from proxfed.report.plot import convergence_png

            self._replace("convergence.png", convergence_png(record.summary(), record.metrics))

    def _append_metrics(self, metrics: list[dict[str, Any]]) -> None:
        with (self.path / "metrics.csv").open("a", newline="") as file:
            writer = csv.DictWriter(file, metrics[-1], lineterminator="\n")
            if len(metrics) == 1:
                writer.writeheader()
            writer.writerow(metrics[-1])

    def _log(self, record: Record, event: str, **details: Any) -> None:
        with (self.path / "events.jsonl").open("ab") as file:
            file.write(_json({"round": record.progress.round, "event": event, **details}))

    def _write_status(self, record: Record) -> None:
        processes = [{"role": each.role, "host": each.host, "pid": each.pid} for each in record.processes]
        self._replace("status.json", _json({"format": FORMAT, "round": record.progress.round, "processes": processes}))
        self._status_due = time.monotonic() + _STATUS_SECONDS

    def _replace(self, name: str, content: bytes) -> None:
        """A reader sees the old file or the new one, never a part."""
        partial = self.path / f".{name}.partial"
        try:
            partial.write_bytes(content)
            partial.replace(self.path / name)
        finally:
            partial.unlink(missing_ok=True)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot write to {self.path} ({error.strerror}); make room, or choose another --out"
            ) from None


def _new_folder(wanted: Path) -> Path:
    for number in itertools.count(1):
        path = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
        try:
            path.mkdir(parents=True)
            break
        except FileExistsError:
            continue
    return path


def _json(value: Any, indent: int | None = None) -> bytes:
    return (json.dumps(value, indent=indent) + "\n").encode()
