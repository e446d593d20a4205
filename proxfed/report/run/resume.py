"""Reading a run folder, to go on with its run."""

import csv
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from proxfed.checkpoint.sealing import unseal
from proxfed.checkpoint.store import read_checkpoints
from proxfed.config.schema import Config
from proxfed.errors import InputError
from proxfed.protocol.ledger import with_totals


@dataclass(frozen=True)
class ResumableRun:
    # The contents of the checkpoints that are whole, newest first. There are none if it ended during its set-up.
    checkpoints: tuple[bytes, ...]
    metrics: list[dict[str, Any]]
    wire_bytes: int
    # The config of the newest checkpoint.
    config: Config | None
    # How it ended; None if it was cut off.
    status: str | None
    warnings: list[str]

    def is_extended_by(self, config: Config) -> bool:
        """Whether a finished run would have more to do."""
        if (before := self.config) is None:
            return False
        return dict(before.stop) != dict(config.stop) or set(before.data.sites or ()) != set(config.data.sites or ())

    def refuse_another_problem(self, config: Config) -> None:
        before = (self.config or config).problem_keys()
        now = config.problem_keys()
        # Whether other sites suit the run is for its job to say.
        free = ["data.sites"] if now["data.sites"] and before["data.sites"] else []
        if free and set(now["data.sites"]) != set(before["data.sites"]):
            free.append("privacy.group_size")
        for key, value in now.items():
            if value != before[key] and key not in free:
                change = f"{key} was {before[key]} when the run began, and is {value} now"
                raise InputError(
                    f"{change}; only stop, monitor, runtime, data.sites and the places of files may change"
                )


def read_resumable_run(folder: Path) -> ResumableRun:
    contents, problems = read_checkpoints(folder)
    if problems and not contents:
        raise InputError(f"{problems[0]}, and there is no other; running its config.yaml again gives the same model")
    config = Config.model_validate(unseal(contents[0])[0]["config"]) if contents else None
    metrics, summary = _metrics(folder / "metrics.csv") if contents else [], {}
    with suppress(OSError, ValueError):
        summary = json.loads((folder / "summary.json").read_bytes())
    counts = [summary.get("communication", {}), *metrics[-1:]] if contents else []
    wire_bytes = max((each.get("wire_bytes", 0) for each in counts), default=0)
    warnings = [f"{problem}; falling back on the other one" for problem in problems]
    return ResumableRun(tuple(contents), metrics, wire_bytes, config, summary.get("status"), warnings)


def _metrics(path: Path) -> list[dict[str, Any]]:
    """The rows up to the first that a crash has left unfinished."""
    rows = []
    with suppress(OSError, ValueError, KeyError, TypeError, csv.Error):
        header, *lines = csv.reader(path.read_text("utf-8", errors="replace").split("\n")[:-1])
        for line in lines:
            row: dict[str, Any] = dict(zip(header, map(_number, line), strict=True))
            rows.append(with_totals(row, row["round"]) | {"estimate": row.get("estimate", 0)})
    return rows


def _number(text: str) -> float | None:
    return int(text) if text.isdecimal() else float(text) if text else None
