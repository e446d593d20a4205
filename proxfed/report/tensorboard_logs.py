"""A run's metrics as an event file for TensorBoard, which is an optional extra."""

import io
import math
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from typing import Any

from proxfed.arrays import Floats
from proxfed.errors import InputError

# A name that stays the same, so that a second report replaces the first and does not double its curves.
EVENT_FILE = "events.out.tfevents.0.proxfed"


def require_tensorboard(option: str = "--tensorboard") -> None:
    if find_spec("tensorboard") is None:
        raise InputError(f"{option} needs the package tensorboard; run `pip install 'proxfed[tensorboard]'`")


def event_bytes(metrics: dict[str, Floats], started: float) -> bytes:
    """A whole file, from the columns of the metrics."""
    return log_bytes((dict(zip(metrics, row, strict=True)) for row in zip(*metrics.values(), strict=True)), started)


def log_bytes(rows: Iterable[Mapping[str, Any]], started: float, replaces_earlier: bool = False) -> bytes:
    """A whole file. With `replaces_earlier`, a running TensorBoard forgets what it has read from the folder so far."""
    from tensorboard.compat.proto.event_pb2 import Event, SessionLog

    opening = [Event(wall_time=started, file_version="brain.Event:2")]
    if replaces_earlier:
        opening.append(Event(wall_time=started, step=0, session_log=SessionLog(status=SessionLog.START)))
    return b"".join([*map(_framed, opening), *(row_bytes(row, started + row["seconds"]) for row in rows)])


def row_bytes(row: Mapping[str, Any], wall_time: float) -> bytes:
    """A scalar for each column that has a finite value, with the round as its step."""
    from tensorboard.compat.proto.event_pb2 import Event

    event = Event(wall_time=wall_time, step=int(row["round"]))
    for name, value in row.items():
        if name != "round" and value is not None and math.isfinite(value):
            event.summary.value.add(tag=name, simple_value=value)
    return _framed(event)


def _framed(event: Any) -> bytes:
    from tensorboard.summary.writer.record_writer import RecordWriter

    content = io.BytesIO()
    RecordWriter(content).write(event.SerializeToString())
    return content.getvalue()
