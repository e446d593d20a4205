"""Keeps a run folder's logs for TensorBoard in step with the record."""

import time
from contextlib import suppress
from pathlib import Path

from proxfed.events import Event, Progress, Rewound
from proxfed.report import tensorboard_logs
from proxfed.report.run.record import Record

_SUBFOLDER = "tensorboard"
# TensorBoard reads a folder's files in the order of their names, so the number grows.
_NAME = "events.out.tfevents.{}.proxfed-run"


class TensorBoardStream:
    def __init__(self) -> None:
        tensorboard_logs.require_tensorboard("monitor.tensorboard")
        self._file: Path | None = None

    def add(self, folder: Path, event: Event, record: Record) -> None:
        has_row = isinstance(event, Progress) and event.quality is not None
        if has_row and self._file:
            with self._file.open("ab") as file:
                file.write(tensorboard_logs.row_bytes(record.metrics[-1], time.time()))
        elif has_row or isinstance(event, Rewound):
            self._start_file(folder, record)

    def _start_file(self, folder: Path, record: Record) -> None:
        """With all the rows that stand: an earlier file may have void ones, lack some, or end in half of one."""
        (folder / _SUBFOLDER).mkdir(exist_ok=True)
        earlier = _files(folder)
        for path in earlier:
            # A TensorBoard that is reading a file may never go on to the next one if this one disappears.
            path.write_bytes(b"")
        number = max([int(time.time()), *(int(path.name.split(".")[3]) + 1 for path in earlier)])
        self._file, rows = folder / _SUBFOLDER / _NAME.format(number), record.metrics
        started = time.time() - (rows[-1]["seconds"] if rows else 0.0)
        self._file.write_bytes(tensorboard_logs.log_bytes(rows, started, replaces_earlier=True))


def remove_tensorboard_logs(folder: Path) -> None:
    """The user's own files stay."""
    for path in _files(folder):
        path.unlink()
    with suppress(OSError):
        (folder / _SUBFOLDER).rmdir()


def _files(folder: Path) -> list[Path]:
    return list((folder / _SUBFOLDER).glob(_NAME.format("[0-9]" * 10)))
