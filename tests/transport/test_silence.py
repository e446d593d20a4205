"""What is silence and what is not, and how a site learns that the run has gone on without it."""

import ctypes
import os
import signal
from contextlib import closing

import psutil
import pytest

from proxfed.client.site import SiteWorker
from proxfed.protocol import messages_pb2 as pb
from proxfed.transport import keepalive
from tests.federation import Federation
from tests.relay import Relay
from tests.support import events_of, outcome, wait_for

THREE_ROUNDS = {"stop": {"rounds": 3, "grad_norm": None}}


def in_round_two(action):
    answer = SiteWorker.answer

    def held_up(self, data):
        if pb.ToWorker.FromString(data).round.number == 2:
            action()
        return answer(self, data)

    SiteWorker.answer = held_up


def hold_the_gil():
    # Unlike CDLL, PyDLL keeps the GIL during a call.
    in_round_two(lambda: ctypes.PyDLL(None).sleep(3))


def freeze():
    in_round_two(lambda: os.kill(os.getpid(), signal.SIGSTOP))


def give_up_soon():
    keepalive.REDIAL_SECONDS = 0


def test_a_step_that_holds_the_gil_is_no_silence(launch):
    federation = Federation(launch, THREE_ROUNDS | {"runtime": {"round_timeout": 1.2, "drop_after": 2}}, tls=False)
    commands = [federation.serve(), *map(federation.join, "ab"), federation.join("c", prepare=hold_the_gil)]
    assert [command.wait(60) for command in commands] == [0] * 4
    assert events_of(federation.out, "dropout") == []
    assert outcome(federation.out) == outcome(federation.in_one_process())


@pytest.mark.parametrize(
    ("runtime", "message"),
    [({"drop_after": 1}, "is dropped for good"), ({"round_timeout": 0.5}, "the run ended while this site was silent")],
)
def test_a_frozen_site_that_wakes_after_the_end_is_told_why_it_was_left_out(runtime, message, launch):
    federation = Federation(launch, THREE_ROUNDS | {"runtime": runtime})
    others, frozen = [federation.serve(), *map(federation.join, "ab")], federation.join("c", prepare=freeze)
    assert [command.wait(60) for command in others] == [0] * 3
    frozen.signal(signal.SIGCONT)
    assert (frozen.wait(20), message in frozen.stderr) == (2, True), frozen.stderr


def test_a_site_that_was_cut_off_until_the_end_gives_up(launch):
    federation = Federation(launch, THREE_ROUNDS | {"runtime": {"drop_after": 1}}, tls=False)
    others = [federation.serve(prepare=give_up_soon), *map(federation.join, "ab")]
    with closing(Relay(federation.address)) as relay:
        federation.address = relay.address
        lost = federation.join("c", prepare=freeze)
        wait_for(lambda: psutil.Process(lost.pid).status() == psutil.STATUS_STOPPED, 60)
    assert [command.wait(60) for command in others] == [0] * 3
    lost.signal(signal.SIGCONT)
    assert (lost.wait(20), "may have ended without this site" in lost.stderr) == (1, True), lost.stderr
