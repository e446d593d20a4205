"""Reading what a run folder holds, whichever version of proxfed wrote it."""

import csv
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.protocol.ledger import Communication
from proxfed.report.record import FORMAT
from proxfed.report.spreadsheet import read_rows
from proxfed.server.events import Status

Stored = TypeVar("Stored", bound=BaseModel)
_REMEDY = "restore it, or repeat the run"
_NEEDED_METRICS = ("round", "seconds", "grad_norm", "rel_error", *vars(Communication()))


class Seconds(BaseModel):
    setup: float
    train: float
    monitor: float


class Summary(BaseModel):
    status: Status
    reason: str = ""
    algorithm: str
    parameters: dict[str, Any]
    loss: str | None = None
    clients: int
    dimension: int
    L: float
    mu: float
    rounds: int
    local_steps: int
    objective: float | None = None
    grad_norm: float | None = None
    rel_error: float | None = None
    accuracy: float | None = None
    test_accuracy: float | None = None
    test_loss: float | None = None
    seconds: Seconds
    communication: Communication
    # Earlier versions did not store these.
    compute_seconds: float | None = None
    workers: int | None = None


class ClientRow(BaseModel):
    client: str
    rounds: int
    uplink_floats: int
    downlink_floats: int
    uplink_bytes: int
    downlink_bytes: int


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    seed: int | None = None
    # None if the run has not ended, or failed before it began.
    summary: Summary | None = None
    failure: str | None = None
    clients: list[ClientRow] = field(default_factory=list)

    @property
    def status(self) -> str:
        return "failed" if self.failure else self.summary.status if self.summary else "unfinished"

    @property
    def reason(self) -> str:
        return self.failure or (self.summary.reason if self.summary else "")


def read_run(folder: Path, seed: int | None = None) -> StoredRun:
    if not (folder / "summary.json").exists():
        return StoredRun(folder, seed)
    summary, clients = read_versioned(folder / "summary.json", Summary, FORMAT), []
    if (path := folder / "traffic.csv").exists():
        try:
            clients = [ClientRow.model_validate(row) for row in read_rows(_content(path))]
        except (ValidationError, UnicodeError, csv.Error):
            raise InputError(f"{path} is damaged; {_REMEDY}") from None
    return StoredRun(folder, seed, summary, None, clients)


def read_metrics(folder: Path) -> dict[str, Floats]:
    """The columns of metrics.csv, with NaN for an empty cell. There are none if it has no row."""
    if not (path := folder / "metrics.csv").exists():
        return {}
    content = _content(path)
    try:
        # A run that is still going, or was cut off, may have left half a line.
        rows = read_rows(content[: content.rfind(b"\n") + 1])
        names = dict.fromkeys([*rows[0], *_NEEDED_METRICS]) if rows else ()
        return {name: np.array([float(row[name] or "nan") for row in rows]) for name in names}
    except (ValueError, KeyError, csv.Error):
        raise InputError(f"{path} is damaged; {_REMEDY}") from None


def read_versioned(path: Path, kind: type[Stored], known_format: int) -> Stored:
    content = _content(path)
    try:
        if (facts := json.loads(content))["format"] <= known_format:
            return kind.model_validate(facts)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged; {_REMEDY}") from None
    raise InputError(f"{path} has the format of a later proxfed; upgrade this one")


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check its permissions") from None
