"""Actors that are killed or frozen."""

import os
import signal
from dataclasses import replace

import pytest

from proxfed import RunError
from proxfed.data.table import Table
from proxfed.events import Joined, Noted, Progress
from tests.support import outcome, train

KEYS = {
    "data": {"builtin": "wine", "clients": 5},
    "algorithm": {"name": "fedsmpm"},
    "participation": {"probability": 0.6},
    "stop": {"rounds": 600, "grad_norm": None},
    "runtime": {"workers": 2, "checkpoint_seconds": 0.05},
}


class Saboteur(list):
    """Takes a run's events, and sends each planned signal once its round is reached."""

    def __init__(self, plan):
        self.plan, self._pids, self.is_armed = list(plan), {}, True

    def append(self, event):
        super().append(event)
        if isinstance(event, Joined):
            self._pids[event.role], self.is_armed = event.pid, True
        if isinstance(event, Progress) and self.is_armed and self.plan and event.round >= self.plan[0][0]:
            _, role, number = self.plan.pop(0)
            os.kill(self._pids[role], number)
            self.is_armed = number != signal.SIGKILL

    def noted(self, kind):
        return [event.message for event in self if isinstance(event, Noted) and event.event == kind]


def test_a_worker_and_the_server_that_die_are_restarted_and_change_no_bit(shared_ray):
    events = Saboteur([(60, "worker", signal.SIGKILL), (300, "server", signal.SIGKILL)])
    record = train(KEYS, backend=shared_ray, events=events)
    assert outcome(record) == outcome(train(KEYS))
    assert ["server" in message for message in events.noted("restart")] == [False, True]
    assert len(record.processes) == 3


def test_a_frozen_worker_is_left_out_until_it_is_continued(shared_ray):
    events = Saboteur([(5, "worker", signal.SIGSTOP), (0, "worker", signal.SIGCONT)])

    def freeze_for_a_dropout(event):
        Saboteur.append(events, event)
        events.is_armed = len(events.plan) == 2 or any(events.noted("dropout"))

    events.append = freeze_for_a_dropout
    keys = KEYS | {"model": {"l2": 0.05}, "stop": {"rel_error": 1e-12}, "runtime": {"workers": 2, "round_timeout": 0.3}}
    assert train(keys, backend=shared_ray, events=events).finished.status == "converged"
    assert any(message.startswith("going on without client") for message in events.noted("dropout"))


class Deadly(Table):
    """Rows that end the worker that reads them."""

    def __len__(self):
        os._exit(9)


def test_a_worker_that_dies_again_and_again_ends_the_run_with_its_cause(shared_ray):
    def with_deadly_rows(job, emit, interrupted):
        shared_ray(replace(job, workers=(job.sources | {3: Deadly(**vars(job.sources[3]))},)), emit, interrupted)

    with pytest.raises(RunError, match=r"6 restarts in a row .* the process of client '0', '1', '2', '3', '4' ended"):
        train(KEYS, backend=with_deadly_rows)
