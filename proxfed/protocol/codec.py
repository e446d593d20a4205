"""Vectors and frames to bytes and back. Nothing here touches a socket."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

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


def payloads_of(vectors: Iterable[pb.Vector]) -> list[bytes]:
    return [vector.values for vector in vectors]


def vector_sizes(payloads: Sequence[bytes]) -> Ints:
    """Of a Vector with each of these as its values: a tag, a length in 7 bits a byte, and the payload; or nothing."""
    lengths = np.fromiter(map(len, payloads), np.int64, len(payloads))
    return np.asarray(lengths + _FRAMING[_VARINT_LIMITS.searchsorted(lengths, "right")])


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
