"""Reading what a run folder holds, whichever version of proxfed wrote it."""

import csv
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from proxfed.arrays import Floats
from proxfed.decoding import decode, quoted
from proxfed.errors import InputError
from proxfed.events import Status
from proxfed.models.inference.table import Inference
from proxfed.protocol.ledger import FIRST_COUNTS, Communication, with_totals
from proxfed.report import site_file
from proxfed.report.run.record import FORMAT
from proxfed.report.spreadsheet import read_rows

Stored = TypeVar("Stored", bound=BaseModel)
_NEEDED_METRICS = ("round", "seconds", "objective", "grad_norm", "rel_error", *FIRST_COUNTS)


class Seconds(BaseModel):
    setup: float
    train: float
    monitor: float


class SecureSums(BaseModel):
    groups: list[list[str]]
    roster: str


class PrivacySpent(BaseModel):
    epsilon: float
    delta: float
    unit: str


class Summary(BaseModel):
    model_config = ConfigDict(extra="allow")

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
    metrics: dict[str, float | None] = {}
    secure_sums: SecureSums | None = None
    privacy: PrivacySpent | None = None
    inference: Inference | None = None
    sites: dict[str, dict[str, int | float | None]] = {}

    @model_validator(mode="after")
    def _with_the_totals_that_earlier_versions_lack(self) -> Self:
        if not self.communication.total_bytes:
            counts = {name: getattr(self.communication, name) for name in FIRST_COUNTS}
            self.communication = Communication(**with_totals(counts, self.rounds))
        return self

    def further_numbers(self) -> dict[str, float]:
        """Those that summary.json holds beyond the fields above, such as the figures that only some models have."""
        further = self.model_extra or {}
        return {name: value for name, value in further.items() if type(value) in (int, float) and name != "format"}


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
            clients = [ClientRow.model_validate(row) for row in read_rows(_text(path))]
        except (ValidationError, csv.Error) as error:
            raise _damaged(path, error) from None
    return StoredRun(folder, seed, summary, None, clients)


def read_site_file(folder: Path) -> site_file.StoredSiteTables:
    """It is empty for a run that stored none."""
    path = folder / site_file.NAME
    return (
        read_versioned(path, site_file.StoredSiteTables, site_file.FORMAT)
        if path.exists()
        else site_file.StoredSiteTables()
    )


def read_metrics(folder: Path) -> dict[str, Floats]:
    """The columns of metrics.csv, with NaN for an empty cell. There are none if it has no row."""
    if not (path := folder / "metrics.csv").exists():
        return {}
    text = _text(path)
    if not (folder / "summary.json").exists():
        # A run that is still going, or was cut off, may have left half a line.
        text = text[: text.rfind("\n") + 1]
    try:
        rows = read_rows(text)
        names = dict.fromkeys([*rows[0], *_NEEDED_METRICS]) if rows else ()
        columns = {name: np.array([_number(row, name) for row in rows]) for name in names}
        return with_totals(columns, columns["round"]) if rows else {}
    except (ValueError, KeyError, csv.Error) as error:
        raise _damaged(path, error) from None


def read_versioned(path: Path, kind: type[Stored], known_format: int) -> Stored:
    content = _content(path)
    try:
        if not isinstance(facts := json.loads(content), dict) or not isinstance(facts["format"], int | float):
            raise ValueError("it does not give its format as a number")
        if facts["format"] <= known_format:
            return kind.model_validate(facts)
    except (ValueError, KeyError, RecursionError) as error:
        raise _damaged(path, error) from None
    raise InputError(f"{path} has the format of a later proxfed; upgrade this one")


def _number(row: dict[str, str], column: str) -> float:
    try:
        return float(row[column] or "nan")
    except ValueError:
        raise ValueError(f"{quoted(row[column])} in the column {quoted(column)} is not a number") from None


def _damaged(path: Path, error: Exception) -> InputError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    return InputError(f"{path} is damaged ({cause}); restore it, or repeat the run")


def _text(path: Path) -> str:
    return decode(_content(path), path).content


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check its permissions") from None
