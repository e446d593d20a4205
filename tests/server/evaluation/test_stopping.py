import itertools
import math

import pytest

from proxfed.events import Warned
from tests.compatibility.plugins import huber
from tests.support import make_clients, train

WINE = {"builtin": "wine", "clients": 4}


@pytest.mark.parametrize("name", ["scaffnew", "randprox-fl", "tamuna"])
@pytest.mark.parametrize(
    "data",
    [{"builtin": "breast_cancer"}, {"builtin": "diabetes"}, {"synthetic": "quadratics", "dimension": 5}],
    ids=["logistic", "least_squares", "quadratics"],
)
def test_a_stepsize_100_times_too_large_diverges(name, data):
    keys = {"data": data, "algorithm": {"name": name}}
    stepsize = 100 * train(keys | {"stop": {"rounds": 0}}).prepared.parameters["stepsize"]
    record = train(keys | {"algorithm": {"name": name, "stepsize": stepsize}, "stop": {"rounds": 20_000}})
    assert record.finished.status == "diverged"
    assert "algorithm.stepsize" in record.finished.reason


def test_a_stepsize_beyond_the_proof_may_still_converge():
    L = train({"data": WINE, "stop": {"rounds": 0}}).prepared.L
    assert train({"data": WINE, "algorithm": {"stepsize": 3 / L}}).finished.status == "converged"


def test_a_run_that_sits_at_rounding_error_has_not_diverged():
    keys = {"data": WINE, "model": {"l2": 0.1}, "stop": {"grad_norm": None, "rounds": 1500}}
    L = train(keys | {"stop": {"rounds": 0}}).prepared.L
    assert train(keys | {"algorithm": {"stepsize": 2.1 / L}}).finished.status == "limit"


def test_the_byte_limit_ends_the_run_in_the_round_that_reaches_it():
    record = train({"data": WINE, "stop": {"bytes": 50_000}})
    sent, rounds = record.progress.communication, record.progress.round
    assert record.finished.status == "limit"
    assert 50_000 <= sent.uplink_bytes + sent.downlink_bytes < 50_000 * rounds / (rounds - 1)


def test_the_time_limit_ends_a_run_that_has_no_other():
    record = train({"data": WINE, "stop": {"grad_norm": None, "rounds": None, "seconds": 0.2}})
    assert record.finished.reason == "reached stop.seconds = 0.2"


def test_badly_scaled_data_gets_a_warning_and_rounds_that_end():
    events, clients = [], [(1e40 * X, y) for X, y in make_clients([3, 3], features=1)]
    assert train({"stop": {"rounds": 1}}, clients, events=events).prepared.parameters["p"] == 1e-6
    assert any("data.standardize" in event.message for event in events if isinstance(event, Warned))


def test_a_missed_target_is_a_warning():
    events = []
    assert train({"data": WINE, "stop": {"rounds": 3}}, events=events).finished.status == "limit"
    assert ["grad_norm" in event.message for event in events if isinstance(event, Warned)] == [True]


def test_a_named_target_replaces_the_default_one():
    record = train({"data": WINE, "model": {"l2": 0.1}, "stop": {"rel_error": 1e-20}})
    assert record.finished.reason == "reached stop.rel_error = 1e-20"
    assert record.metrics[0]["rel_error"] == 1


@pytest.mark.parametrize(("every", "rounds"), [(0, [25]), (10, [0, 10, 20, 25])])
def test_evaluations_follow_monitor_every(every, rounds):
    record = train({"data": WINE, "stop": {"rounds": 25}, "monitor": {"every": every}})
    assert [row["round"] for row in record.metrics] == rounds


def test_a_target_that_the_server_can_test_is_overshot_by_three_percent_at_most():
    data = {"synthetic": "quadratics", "clients": 2, "dimension": 2, "L": 1}
    keys = {"data": data, "algorithm": {"stepsize": 1e-4, "p": 1}, "stop": {"rounds": 2000, "rel_error": 1e-9}}
    rounds = [row["round"] for row in train(keys).metrics]
    assert all(
        0 < later - earlier <= max(1, math.floor(0.03 * earlier)) for earlier, later in itertools.pairwise(rounds)
    )
    assert len(rounds) < 300


@pytest.mark.parametrize("name", ["scaffnew", "fedsmpm", "lbfgs"])
@pytest.mark.parametrize(("unit", "offset"), [(4e-6, 0), (1e10, 0), (1, 1e5)])
def test_the_default_target_does_not_depend_on_the_labels_unit(name, unit, offset):
    clients = make_clients([40, 30], classes=0)
    keys = {"algorithm": {"name": name}, "stop": {"rounds": 3000}}
    usual, other = train(keys, clients), train(keys, [(X, unit * y + offset) for X, y in clients])
    assert other.finished.status == "converged"
    assert other.summary()["r2"] == pytest.approx(usual.summary()["r2"], abs=1e-6)
    assert offset or abs(other.progress.round - usual.progress.round) <= 0.1 * usual.progress.round + 1


def test_a_target_that_the_user_wrote_is_absolute():
    record = train({"stop": {"grad_norm": 1e-6}}, [(X, 1000 * y) for X, y in make_clients([40, 30], classes=0)])
    assert record.finished.reason == "reached stop.grad_norm = 1e-06"


@pytest.mark.parametrize("label", [0.0, 3e9])
def test_a_constant_label_converges(label):
    clients = [(X, 0 * y + label) for X, y in make_clients([40, 30], classes=0)]
    assert train({"model": {"loss": "least_squares"}, "stop": {"rounds": 3000}}, clients).finished.status == "converged"


def test_large_labels_do_not_loosen_the_target_of_a_robust_loss():
    keys = {"model": {"loss": f"{huber.__file__}:Huber"}, "stop": {"rounds": 5}}
    assert train(keys, [(X, 1e8 * y) for X, y in make_clients([40, 30], classes=0)]).finished.status == "limit"
