"""One vector of a round to its message and back, at the run's precision."""

from typing import NamedTuple

import numpy as np

from proxfed.arrays import Floats
from proxfed.compressors import quantiser, short_floats
from proxfed.compressors.plugged import Compressor
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError
from proxfed.sampling.keyed import Draws, Purpose


class Stream(NamedTuple):
    """Where a message's rotation comes from."""

    draws: Draws
    purpose: Purpose
    client: int = 0

    def coins(self, count: int) -> Floats:
        return self.draws.uniform(self.purpose, count, self.client)


class Precision:
    def __init__(self, bits: int) -> None:
        self._bits = bits
        self._float = np.dtype(f"<f{bits // 8}") if bits >= 32 else None
        # This loads the compiled kernels, whose time belongs to the set-up.
        stream = Stream(Draws(seed=0), Purpose.ROTATE_REPLY)
        self.unpack(self.pack(np.zeros(1), stream), 1, stream)

    def pack(self, values: Floats, stream: Stream) -> pb.Vector:
        if self._float:
            return pb.Vector(values=values.astype(self._float, copy=False).tobytes())
        return pb.Vector(values=quantiser.encode(values, self._bits, stream.coins(len(values))))

    def unpack(self, vector: pb.Vector, length: int | None, stream: Stream) -> Floats:
        """Only whole floats can do without their `length`."""
        data = vector.values
        if length is None:
            length = len(data) * 8 // self._bits
        if len(data) != (length * self._float.itemsize if self._float else quantiser.size(length, self._bits)):
            raise ProtocolError(f"a vector has {len(data)} bytes where {length} values were due")
        if self._float:
            return np.frombuffer(data, self._float).astype(np.float64)
        return quantiser.decode(data, self._bits, stream.coins(length))

    def pack_aside(self, values: Floats) -> pb.Vector:
        return pb.Vector(values=short_floats.encode(values, self._bits))

    def unpack_aside(self, vector: pb.Vector) -> Floats:
        if len(vector.values) % short_floats.width(self._bits):
            raise ProtocolError(f"an aside has {len(vector.values)} bytes where whole values were due")
        return short_floats.decode(vector.values, self._bits)


class PluggedPrecision(Precision):
    """The user's compressor makes the messages. Asides keep the run's `bits`."""

    def __init__(self, bits: int, compressor: Compressor) -> None:
        self._bits, self._compressor = bits, compressor

    def pack(self, values: Floats, stream: Stream) -> pb.Vector:
        return pb.Vector(values=self._compressor.encode(values.copy(), stream.coins))

    def unpack(self, vector: pb.Vector, length: int | None, stream: Stream) -> Floats:
        assert length is not None
        try:
            values = np.array(self._compressor.decode(vector.values, length, stream.coins), dtype=np.float64)
        except Exception as error:
            raise ProtocolError(f"wire.compressor cannot decode a vector ({type(error).__name__}: {error})") from error
        if values.shape != (length,):
            raise ProtocolError(f"wire.compressor decodes {values.size} values where {length} were due")
        return values
