"""Writing a run folder."""

import csv
import io
import itertools
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Literal, Self

from proxfed.checkpoint.shard_folder import SUBFOLDER
from proxfed.checkpoint.store import checkpoint_files, remove_checkpoints, write_checkpoint
from proxfed.config.schema import Config
from proxfed.config.syntax import dump_yaml
from proxfed.errors import InputError, RunError
from proxfed.events import Checkpointed, Event, Finished, Joined, Noted, Prepared, Progress, Rewound, Warned
from proxfed.locking import LOCK_FILE, lock_folder
from proxfed.models.model_file import model_files
from proxfed.report import coefficients, site_file
from proxfed.report.run import status_file
from proxfed.report.run.record import FORMAT, Record
from proxfed.report.run.tensorboard_stream import TensorBoardStream, remove_tensorboard_logs
from proxfed.report.spreadsheet import csv_bytes
from proxfed.storage import replace_file

FILES = (
    "config.yaml",
    "summary.json",
    "metrics.csv",
    "model.npz",
    "model.safetensors",
    status_file.NAME,
    "events.jsonl",
    "convergence.png",
    "traffic.csv",
    "edges.csv",
    coefficients.FILE,
    site_file.NAME,
)
_RESULTS = set(FILES) - {status_file.NAME}

# `numbered` appends -2, -3, ... to a name that is taken.
Mode = Literal["new", "numbered", "overwrite", "resume"]


def holds_a_run(folder: Path) -> bool:
    """A server that was killed while it waited for its sites has left only its status."""
    return any((folder / name).exists() for name in _RESULTS) or bool(checkpoint_files(folder))


@contextmanager
def checking_out(path: Path) -> Iterator[None]:
    """Refuses an --out that cannot be written to, or in which the body cannot look."""
    try:
        nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"--out: {nearest} is not a folder that you can write to; choose another place")
        yield
    except OSError as error:
        raise InputError(f"--out: cannot use {path} ({error.strerror}); choose another place") from None


class RunFolder:
    """Nothing is changed for good until the set-up has passed, so bad input costs no earlier run."""

    def __init__(self, path: Path, config: Config, mode: Mode) -> None:
        self.path, self.config, self.mode = path, config, mode
        self._tensorboard = TensorBoardStream() if config.monitor.tensorboard else None
        self._lock: IO[bytes] | None = None
        self._made: list[Path] = []
        self._is_open, self._saved_round = False, -1
        self._status = status_file.StatusFile()
        # The lines of events.jsonl from before the folder was opened.
        self._early_lines: list[bytes] = []
        with checking_out(path):
            if mode != "numbered" and holds_a_run(path):
                self._claim()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._status.close(error)
        if self._lock:
            self._lock.close()
        for made in () if self._is_open else self._made:
            with suppress(OSError):
                if self._lock:
                    (self.path / LOCK_FILE).unlink(missing_ok=True)
                made.rmdir()

    def reserved(self) -> Path:
        """The folder's final path. A numbered one is made now, and is removed again if its run never starts."""
        if self.mode == "numbered" and not self._made:
            parents = [parent for parent in self.path.parents if not parent.exists()]
            with self._writing():
                self.path = new_folder(self.path)
            self._made = [self.path, *parents]
        return self.path

    def add(self, event: Event, record: Record) -> None:
        """`record` holds the event already."""
        with self._writing():
            # A resumed run can still be refused after its set-up, when the clients' shards are restored.
            if not self._is_open and isinstance(event, Rewound | Progress if self.mode == "resume" else Prepared):
                self._open(from_checkpoint=isinstance(event, Rewound))
            elif not self._is_open and isinstance(event, Noted) and event.event in ("listen", "waiting"):
                self._show_waiting()
            match event:
                case Joined(role="worker"):
                    self._log(record, "join", host=event.host, pid=event.pid, clients=event.clients)
                case Warned():
                    self._log(record, "warning", message=event.message)
                case Noted():
                    self._log(record, **{key: value for key, value in vars(event).items() if value})
                case Rewound():
                    self._saved_round = event.round
                    self._log(record, "resume")
                    self._replace("metrics.csv", _csv(record.metrics, header=True))
                case Progress() if event.quality and record.has_new_columns:
                    self._replace("metrics.csv", _csv(record.metrics, header=True))
                case Progress() if event.quality:
                    self._append("metrics.csv", _csv(record.metrics[-1:], header=len(record.metrics) == 1))
                case Checkpointed():
                    write_checkpoint(self.path, event)
                    self._saved_round = event.round
                    self._log(record, "checkpoint")
                case Finished() if self._is_open:
                    self._close(event, record)
            if self._is_open and self._tensorboard:
                self._tensorboard.add(self.path, event, record)
            self._status.add(event, record)

    def _show_waiting(self) -> None:
        """A set-up can wait for days, and `proxfed status` is to tell for whom."""
        if not self.reserved().exists():
            self._made = [place for place in (self.path, *self.path.parents) if not place.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
        self._claim()
        self._status.show(self.path, is_provisional=True)

    def _claim(self) -> None:
        self._lock = self._lock or lock_folder(self.path)
        if self.mode in ("new", "numbered") and holds_a_run(self.path):
            self._lock.close()
            remedy = "choose another folder, replace it with --overwrite, or go on with `proxfed resume`"
            raise InputError(f"--out: {self.path} holds a run already; {remedy}")

    def _open(self, from_checkpoint: bool) -> None:
        self.reserved().mkdir(parents=True, exist_ok=True)
        # Another run may have taken the folder during the set-up.
        self._claim()
        (self.path / SUBFOLDER).mkdir(exist_ok=True)
        if from_checkpoint:
            for name in ("summary.json", "traffic.csv", "edges.csv", site_file.NAME, coefficients.FILE):
                (self.path / name).unlink(missing_ok=True)
            _cut_unfinished_line(self.path / "events.jsonl")
        else:
            remove_checkpoints(self.path)
            remove_tensorboard_logs(self.path)
            for name in _RESULTS - {"config.yaml"}:
                (self.path / name).unlink(missing_ok=True)
        text = f"# proxfed run folder, format {FORMAT}\n{dump_yaml(self.config.as_used())}"
        replace_file(self.path / "config.yaml", text.encode())
        self._is_open = True
        self._append("events.jsonl", b"".join(self._early_lines))
        self._status.show(self.path, is_provisional=False)

    def _close(self, finished: Finished, record: Record) -> None:
        if finished.status == "diverged":
            for name in ("model.npz", "model.safetensors"):
                (self.path / name).unlink(missing_ok=True)
        elif finished.model:
            for name, content in model_files(finished.model).items():
                replace_file(self.path / name, content)
        if finished.clients:
            rows = [
                {"client" if key == "name" else key: value for key, value in vars(each).items()}
                for each in finished.clients
            ]
            replace_file(self.path / "traffic.csv", csv_bytes(list(rows[0]), rows))
        if finished.edges:
            replace_file(self.path / "edges.csv", csv_bytes(list(finished.edges[0]), finished.edges))
        if record.prepared and (by_site := site_file.content_of(record.prepared, finished.assessment)):
            replace_file(self.path / site_file.NAME, by_site)
        if finished.inference and finished.inference.coefficients:
            replace_file(self.path / coefficients.FILE, coefficients.coefficients_csv(finished.inference))
        replace_file(self.path / "summary.json", _json(record.summary(), indent=2))
        self._log(record, "finish", status=finished.status, reason=finished.reason)
        if record.metrics:
            from proxfed.report.run.plot import convergence_png

            self._replace("metrics.csv", _csv(record.metrics, header=True))
            # Under differential privacy only the server's own test file gives a curve.
            if not (record.prepared and record.prepared.private_plan and record.quality.test_loss is None):
                self._replace("convergence.png", convergence_png(record.summary(), record.metrics))

    def _log(self, record: Record, event: str, **details: Any) -> None:
        line = _json(
            {"round": record.progress.round, "event": event, **details, "time": status_file.utc_text(time.time())}
        )
        if self._is_open:
            self._append("events.jsonl", line)
        else:
            self._early_lines = [*self._early_lines[-10_000:], line]

    def _append(self, name: str, content: bytes) -> None:
        with (self.path / name).open("ab") as file:
            file.write(content)

    def _replace(self, name: str, content: bytes) -> None:
        replace_file(self.path / name, content, durably=False)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = "make room, or choose another --out"
            if self._saved_round >= 0:
                remedy = f"the checkpoint of round {self._saved_round} is whole, so make room and resume"
            raise RunError(f"cannot write to {self.path} ({error.strerror}); {remedy}") from None


def new_folder(wanted: Path) -> Path:
    for number in itertools.count(1):
        path = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
        try:
            path.mkdir(parents=True)
            break
        except FileExistsError:
            continue
    return path


def _cut_unfinished_line(path: Path) -> None:
    """A crash or a full disk may have left half a line at the end."""
    if path.exists():
        os.truncate(path, path.read_bytes().rfind(b"\n") + 1)


def _csv(rows: list[dict[str, Any]], header: bool) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([*rows[: int(header)], *(row.values() for row in rows)])
    return text.getvalue().encode()


def _json(value: Any, indent: int | None = None) -> bytes:
    return (json.dumps(value, indent=indent) + "\n").encode()
