"""A run's metrics as an event file for TensorBoard, which is an optional extra."""

import io
import math
from importlib.util import find_spec

from proxfed.arrays import Floats
from proxfed.errors import InputError

# A name that stays the same, so that a second report replaces the first and does not double its curves.
EVENT_FILE = "events.out.tfevents.0.proxfed"


def require_tensorboard() -> None:
    if find_spec("tensorboard") is None:
        raise InputError("--tensorboard needs the package tensorboard; run `pip install 'proxfed[tensorboard]'`")


def event_bytes(metrics: dict[str, Floats], started: float) -> bytes:
    """A scalar for each column, with the round as its step."""
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.summary.writer.record_writer import RecordWriter

    content = io.BytesIO()
    writer = RecordWriter(content)
    writer.write(Event(wall_time=started, file_version="brain.Event:2").SerializeToString())
    for row, (round, seconds) in enumerate(zip(metrics["round"], metrics["seconds"], strict=True)):
        event = Event(wall_time=started + seconds, step=int(round))
        for name, column in metrics.items():
            if name != "round" and math.isfinite(column[row]):
                event.summary.value.add(tag=name, simple_value=column[row])
        writer.write(event.SerializeToString())
    return content.getvalue()
