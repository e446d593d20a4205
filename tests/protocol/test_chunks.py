"""A frame that goes on where it broke."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.chunks import FrameAssembler, offer_chunk, to_resumable_chunks
from proxfed.protocol.messages import ProtocolError

FRAME = np.random.default_rng(0).bytes(700_000)


def reconnected(receiver):
    """The two ends of the next connection, after the receiver's offer."""
    sender, successor = FrameAssembler(), FrameAssembler()
    successor.kept = receiver.unfinished()
    assert sender.add(offer_chunk(successor.kept)) is None
    return sender, successor


@given(st.lists(st.integers(0, 3), max_size=3))
@settings(max_examples=30)
def test_no_byte_that_has_arrived_is_sent_again(chunks_until_each_break):
    receiver, frames, sent = FrameAssembler(), [], 0
    for count in [*chunks_until_each_break, None]:
        sender, receiver = reconnected(receiver)
        for chunk in list(to_resumable_chunks(FRAME, sender.take_offer(FRAME)))[:count]:
            frames.append(receiver.add(chunk))
            sent += len(pb.Chunk.FromString(chunk).part)
    assert ([frame for frame in frames if frame], sent) == ([FRAME], len(FRAME))


def test_what_was_kept_of_one_frame_never_enters_another():
    receiver, other = FrameAssembler(), b"\0" + FRAME[1:]
    for chunk in list(to_resumable_chunks(FRAME))[:3]:
        receiver.add(chunk)
    sender, receiver = reconnected(receiver)
    assert [receiver.add(chunk) for chunk in to_resumable_chunks(other, sender.take_offer(other))][-1] == other
    with pytest.raises(ProtocolError, match="not where one broke off"):
        receiver.add(next(to_resumable_chunks(FRAME, 5)))


def test_what_was_kept_counts_towards_the_limit_of_a_frame():
    receiver = FrameAssembler()
    receiver.kept, receiver.most_bytes = [FRAME[:1000]], 999
    with pytest.raises(ProtocolError, match="larger than"):
        receiver.add(next(to_resumable_chunks(FRAME, 1000)))
