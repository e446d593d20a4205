"""Whatever bytes arrive, the outcome is a refusal or nothing: never another exception, never a changed model."""

import contextlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from proxfed.client.worker import Worker
from proxfed.config.load import load_config
from proxfed.events import Finished
from proxfed.launch.job import make_job
from proxfed.protocol import chunks, codec
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.messages import ProtocolError
from proxfed.server.coordinator import serve
from proxfed.transport.in_process import DirectLinks
from tests.support import make_clients


@given(st.binary(max_size=60))
@settings(max_examples=500)
def test_the_decoder_returns_a_value_or_a_protocol_error(data):
    with contextlib.suppress(ProtocolError):
        assert len(chunks.FrameAssembler().add(data) or b"") <= len(data)
    with contextlib.suppress(ProtocolError):
        assert codec.unpack(codec.parse(pb.Vector, data)).nbytes <= len(data)
    assert pb.ToServer.FromString(Worker({0: None}).answer(data)).WhichOneof("answer") is not None


CONFIG = load_config({"data": {"standardize": True}, "stop": {"rounds": 2}, "runtime": {"workers": 1}}, has_arrays=True)
# One client sends its replies, and a worker with many their sums.
JOBS = [make_job(CONFIG, make_clients([12] * clients)) for clients in (1, 12)]


class Garbling(DirectLinks):
    """Changes some bytes of one answer. A garbled sequence number would have it ignored, so the true one follows."""

    def __init__(self, job, which, changes):
        super().__init__([Worker(job.workers[0])])
        self._countdown, self._changes = which, changes

    def send(self, link, frame, most_answer_bytes):
        super().send(link, frame, most_answer_bytes)
        self._countdown -= 1
        if self._countdown == 0:
            garbled = bytearray(self.inbox[-1][1])
            for place, value in self._changes:
                garbled[place % len(garbled)] = value
            self.inbox.appendleft((link, bytes(garbled)))


@given(
    job=st.sampled_from(JOBS),
    which=st.integers(1, 11),
    changes=st.lists(st.tuples(st.integers(0, 300), st.integers(0, 255)), min_size=1),
)
@settings(max_examples=200)
def test_a_garbled_answer_is_never_an_unexplained_failure_of_the_server(job, which, changes):
    events = []
    serve(job.plan, Garbling(job, which, changes), events.append, lambda: False)
    finished = events[-1]
    assert isinstance(finished, Finished)
    assert not finished.reason.startswith("the server failed with")
    assert finished.status in ("failed", "diverged") or np.isfinite(finished.model["x"]).all()
