"""A client's state is made when it is first needed, and may wait on disk."""

import errno
import os
import tempfile
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from proxfed import InputError
from proxfed.algorithms.problem import Problem
from proxfed.checkpoint.format import Checkpoint
from proxfed.client.state import AlgorithmRunner
from proxfed.events import Checkpointed
from proxfed.models.penalty import Penalty
from proxfed.sampling.participation import participation
from proxfed.scratch import Scratch
from tests.support import METHODS, make_clients, outcome, train

CLIENTS = make_clients([8, 5, 12, 3, 9, 7, 4, 6])


def keys_of(name, bits=64, rounds=8):
    keys = {"algorithm": {"name": name}, "wire": {"bits": bits}, "faults": {"dropout": 0.2}, "model": {"l2": 0.1}}
    return keys | {"participation": {"size": 4} if METHODS[name].takes_cohort else {}, "stop": {"rounds": rounds}}


@pytest.fixture
def little_memory(monkeypatch):
    """Room for a few vectors, and batches of a few clients. Returns the sizes of what is written to disk."""

    def squeeze():
        written, write = [], Scratch.write
        monkeypatch.setattr("proxfed.client.rounds.STATE_SHARE", 1)
        monkeypatch.setattr("proxfed.client.rounds.memory.total_bytes", lambda: 200)
        monkeypatch.setattr("proxfed.memory.require_memory", lambda *_: None)
        monkeypatch.setattr("proxfed.arrays.BATCH_VALUES", 30)
        monkeypatch.setattr(
            Scratch, "write", lambda scratch, values: written.append(values.size) or write(scratch, values)
        )
        return written

    return squeeze


@pytest.mark.parametrize(
    ("name", "bits"), [(name, 64) for name in METHODS] + [("tamuna", 4), ("fedsmpm", 8), ("fedavg", 32), ("gd", 6)]
)
def test_state_on_disk_and_small_batches_change_no_bit(name, bits, little_memory):
    roomy, events = outcome(train(keys_of(name, bits), CLIENTS)), []
    written = little_memory()
    train(keys_of(name, bits, rounds=4), CLIENTS, events=events)
    half_way = [event.content for event in events if isinstance(event, Checkpointed)][-1]
    assert outcome(train(keys_of(name, bits), CLIENTS, checkpoints=(half_way,))) == roomy
    assert bool(written) == (bits < 64 or name not in ("gd", "agd", "lbfgs", "newton", "fedavg", "fedopt", "fedprox"))


@pytest.mark.parametrize("name", METHODS)
def test_large_clients_whose_state_is_never_copied_have_the_bits_of_small_ones(name, monkeypatch):
    together = outcome(train(keys_of(name), CLIENTS))
    monkeypatch.setattr("proxfed.arrays.BATCH_VALUES", 1)
    assert outcome(train(keys_of(name), CLIENTS)) == together


def test_a_client_that_has_not_taken_part_has_no_shard():
    events, keys = [], {"algorithm": {"name": "tamuna"}, "participation": {"size": 2}, "stop": {"rounds": 2}}
    clients = train(keys, CLIENTS, events=events).finished.clients
    last = Checkpoint.from_bytes([event.content for event in events if isinstance(event, Checkpointed)][-1])
    assert [last.shards[place] is not None for place in range(8)] == [client.rounds > 0 for client in clients]


def test_clients_times_coordinates_has_no_cap_and_fedavg_keeps_nothing_for_a_client():
    count, d = 250, 300_000
    clients = [(sparse.random_array((2, d), density=5 / d, rng=seed), np.arange(2)) for seed in range(count)]
    keys = {"algorithm": {"name": "fedavg", "local_steps": 1}, "participation": {"size": 20}, "monitor": {"every": 0}}
    tracemalloc.start()
    try:
        assert train(keys | {"stop": {"rounds": 2}}, clients).progress.round == 2
        assert tracemalloc.get_traced_memory()[1] < 8 * d * count / 4
    finally:
        tracemalloc.stop()


def test_state_that_fits_neither_memory_nor_disk_is_refused_with_its_size(little_memory, monkeypatch):
    little_memory()
    monkeypatch.setattr("psutil.disk_usage", lambda _: SimpleNamespace(free=0))
    with pytest.raises(InputError, match=r"the state of 8 clients needs .* in memory and .* make room"):
        train({"stop": {"rounds": 1}}, CLIENTS)


def test_a_disk_that_fills_up_ends_the_run_with_the_place_and_the_remedy(little_memory, monkeypatch):
    little_memory()
    if not Path("/dev/full").exists():
        pytest.skip("there is no /dev/full")
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: Path("/dev/full").open("r+b", buffering=0))  # noqa: SIM115
    finished = train({"stop": {"rounds": 3}}, CLIENTS).finished
    assert finished.status == "failed"
    assert f"({os.strerror(errno.ENOSPC)}); make room there, and resume" in finished.reason


def test_the_state_reserves_no_more_memory_than_its_budget():
    problem = Problem(np.zeros(10_000), 2.0, 1.0, participation(500), Penalty())
    algorithm = METHODS["locodl"].algorithm(problem, METHODS["locodl"].tuned(problem, {}))
    tracemalloc.start()
    try:
        runner = AlgorithmRunner(algorithm, SimpleNamespace(ids=np.arange(500)), Scratch(budget := 10_000_000))
        assert budget / 2 < tracemalloc.get_traced_memory()[0] < 1.1 * budget
        assert len(runner.tables) == 4
    finally:
        tracemalloc.stop()
