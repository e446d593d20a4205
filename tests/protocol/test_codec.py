import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxfed.protocol import codec
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.chunks import CHUNK_BYTES, FrameAssembler, to_chunks
from proxfed.protocol.messages import ProtocolError, checked


@given(st.lists(st.floats()))
def test_vectors_are_little_endian_doubles_and_come_back_bit_for_bit(values):
    vector = codec.pack(np.array(values))
    assert vector.values == struct.pack(f"<{len(values)}d", *values)
    assert codec.unpack(codec.parse(pb.Vector, vector.SerializeToString())).tobytes() == np.array(values).tobytes()


@pytest.mark.parametrize(("size", "length"), [(7, None), (16, 3)])
def test_a_vector_of_the_wrong_size_is_refused(size, length):
    with pytest.raises(ProtocolError, match=f"{size} bytes"):
        checked(codec.unpack(pb.Vector(values=bytes(size))), length)


@pytest.mark.parametrize("size", [1, CHUNK_BYTES, 2 * CHUNK_BYTES + 1])
def test_a_frame_crosses_in_chunks_with_little_framing(size):
    frame, assembler = np.random.default_rng(0).bytes(size), FrameAssembler()
    chunks = list(to_chunks(frame))
    assert [assembler.add(chunk) for chunk in chunks] == [None] * (-(-size // CHUNK_BYTES) - 1) + [frame]
    assert sum(map(len, chunks)) <= size + 8 * len(chunks)


@pytest.mark.parametrize("length", [0, 1, 127, 128, 16_383, 16_384, 2**21 - 1, 2**21])
def test_the_size_that_is_booked_is_protobufs(length):
    assert codec.vector_sizes([bytes(length)]) == [pb.Vector(values=bytes(length)).ByteSize()]
