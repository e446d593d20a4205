"""Vectors and frames to bytes and back. Nothing here touches a socket."""

import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from google.protobuf.internal.containers import RepeatedCompositeFieldContainer
from google.protobuf.message import DecodeError, Message

from proxfed.arrays import Floats, Ints
from proxfed.errors import RunError
from proxfed.protocol import messages_pb2 as pb

PROTOCOL_VERSION = 1
# Counts the additions to that version. A run asks for no more of them than it uses.
REVISION = 3
CHUNK_BYTES = 2 << 20
# Protobuf's own limit.
MOST_FRAME_BYTES = 2**31 - 1

HEARTBEAT = pb.Chunk(more=True).SerializeToString()

_FLOAT = np.dtype("<f8")
_VARINT_LIMITS, _FRAMING = 128 ** np.arange(5), np.array([0, 2, 3, 4, 5, 6])
_PIECE_VALUES = 2**20
Entry = TypeVar("Entry")
Frame = TypeVar("Frame", bound=Message)


class ProtocolError(RunError):
    """The other end sent something that the protocol does not allow."""


def pack(values: Floats) -> pb.Vector:
    return pb.Vector(values=values.astype(_FLOAT, copy=False).tobytes())


def unpack(vector: pb.Vector, length: int | None = None) -> Floats:
    """A writable copy of the values. If `length` is given, there must be that many."""
    data = vector.values
    if len(data) % _FLOAT.itemsize or (length is not None and len(data) != length * _FLOAT.itemsize):
        due = "whole values" if length is None else f"{length} values"
        raise ProtocolError(f"a vector has {len(data)} bytes where {due} were due")
    return np.frombuffer(data, _FLOAT).astype(np.float64)


def unpack_finite(vector: pb.Vector, length: int) -> Floats:
    values = unpack(vector, length)
    if not np.isfinite(values).all():
        raise ProtocolError("a vector has values that are not finite")
    return values


def fill(vectors: RepeatedCompositeFieldContainer[pb.Vector], payloads: Iterable[bytes]) -> None:
    for payload in payloads:
        vectors.add().values = payload


def payloads_of(vectors: Sequence[pb.Vector], values_each: int = 0) -> Sequence[bytes]:
    """Protobuf copies a payload for each reader, so where there are many values, that waits until each is needed."""
    return [vector.values for vector in vectors] if len(vectors) * values_each <= _PIECE_VALUES else _Payloads(vectors)


class _Payloads(Sequence[bytes]):
    def __init__(self, vectors: Sequence[pb.Vector]) -> None:
        self._vectors = vectors

    def __len__(self) -> int:
        return len(self._vectors)

    def __getitem__(self, place: Any) -> Any:
        return self._vectors[place].values


def vector_sizes(payloads: Sequence[bytes]) -> Ints:
    """Of a Vector with each of these as its values: a tag, a length in 7 bits a byte, and the payload; or nothing."""
    lengths = np.fromiter(map(len, payloads), np.int64, len(payloads))
    return np.asarray(lengths + _FRAMING[_VARINT_LIMITS.searchsorted(lengths, "right")])


def batches(entries: Iterable[Entry], values_each: int) -> Iterator[list[Entry]]:
    """Small enough for a piece of a frame. There is one even if it is empty."""
    remaining, count = iter(entries), max(1, _PIECE_VALUES // max(values_each, 1))
    yield list(islice(remaining, count))
    while batch := list(islice(remaining, count)):
        yield batch


def merged(pieces: Iterable[Message]) -> bytes:
    """Protobuf reads messages that stand end to end as one. Serialising a large one whole would copy it three times."""
    frame = io.BytesIO()
    for piece in pieces:
        frame.write(piece.SerializeToString())
    return frame.getvalue()


def parse(kind: type[Frame], data: bytes) -> Frame:
    try:
        return kind.FromString(data)
    except DecodeError:
        raise ProtocolError(f"a frame of {len(data)} bytes is not a {kind.__name__} message") from None


def to_chunks(frame: bytes) -> Iterator[bytes]:
    for start in range(0, max(len(frame), 1), CHUNK_BYTES):
        end = start + CHUNK_BYTES
        yield pb.Chunk(part=frame[start:end], more=end < len(frame)).SerializeToString()


class FrameAssembler:
    """Puts the chunks of a stream together again."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._size = 0
        self.most_bytes = MOST_FRAME_BYTES

    def add(self, data: bytes) -> bytes | None:
        """The frame that this chunk completes, if it does."""
        chunk = parse(pb.Chunk, data)
        if part := chunk.part:
            self._parts.append(part)
            self._size += len(part)
        if self._size > self.most_bytes:
            raise ProtocolError(f"a frame is larger than the {self.most_bytes:,} bytes that it can need")
        if chunk.more:
            return None
        frame, self._parts, self._size = b"".join(self._parts), [], 0
        return frame
