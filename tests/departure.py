"""A departure in process, without waiting for it."""

import time

import numpy as np

from proxfed.checkpoint.history import History
from proxfed.protocol.messages import Train
from proxfed.protocol.requests import decode_request
from proxfed.transport.in_process import DirectLinks
from proxfed.transport.links import Arrival


class LosingClient2(DirectLinks):
    """Its worker is gone once a round after the fifth is asked for. Waiting moves a clock of its own."""

    now = 0.0
    is_gone = False

    def send(self, link, frame, most_answer_bytes):
        request = decode_request(frame)[0].request
        if isinstance(request, Train) and request.round > 5 and not self.is_gone:
            self.is_gone = True
            self.inbox.append((2, None))
        if not (self.is_gone and link == 2):
            super().send(link, frame, most_answer_bytes)

    def receive(self, seconds):
        if not self.inbox:
            LosingClient2.now += seconds
        elif self.inbox[0][1] is None:
            return Arrival(*self.inbox.popleft())
        return super().receive(seconds)


def lose_client_2_after_round_5(monkeypatch):
    """For a run with a worker for each client, and `drop_after`. Its last checkpoint before is of round 5."""
    monkeypatch.setattr(time, "monotonic", lambda: LosingClient2.now)
    monkeypatch.setattr("proxfed.launch.in_process.DirectLinks", LosingClient2)
    monkeypatch.setattr(History, "interval", property(lambda history: np.inf if history.next_serial > 5 else 0))
