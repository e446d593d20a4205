import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import comb

from proxfed.compressors import buffers, sparse
from proxfed.errors import InputError
from proxfed.events import Checkpointed
from tests.support import make_clients, model_of, outcome, relative, train

CLIENTS = make_clients([30, 10, 50, 20, 25], features=40)
# With one local step, fedopt is gradient descent on the pooled rows.
DESCENT = {"algorithm": {"name": "fedopt", "local_steps": 1, "stepsize": 0.05}, "model": {"l2": 0.5}}


@given(
    st.integers(1, 3000), st.floats(1e-4, 1), st.sampled_from([1, 2, 3, 8, 32, 64]), st.integers(0, 99), st.booleans()
)
def test_the_largest_values_arrive_with_their_signs(length, density, bits, seed, has_ties):
    values = np.random.default_rng(seed).standard_t(3, length)
    values = np.round(values) if has_ties else values * 10.0 ** (seed % 20 - 12)
    places, found = sparse.decode(sparse.encode(values, density, bits), length, density, bits)
    assert places.tolist() == sorted(np.argsort(-np.abs(values), kind="stable")[: math.ceil(length * density)])
    assert np.all(found * values[places] >= 0)
    # Error feedback needs what is left to be less than what there was.
    allowed = {1: 1, 2: 0.8, 3: 1, 8: 0.1, 32: 1e-7, 64: 0}[bits]
    assert np.linalg.norm(found - values[places]) <= allowed * np.linalg.norm(values[places])


@pytest.mark.parametrize("density", [0.002, 0.02, 0.1])
def test_positions_cost_nearly_their_entropy(density):
    values = np.random.default_rng(0).normal(size=50_000)
    k = sparse.count(len(values), density)
    entropy = math.log2(comb(len(values), k, exact=True))
    assert 8 * len(sparse.encode(values, density, 2)) < 1.05 * entropy + 2.35 * k


@given(st.binary(max_size=40), st.sampled_from([2, 32]))
def test_any_bytes_are_a_message_or_refused(data, bits):
    try:
        places, values = sparse.decode(data, 100, 0.05, bits)
    except ValueError:
        return
    assert len(set(places.tolist()) & set(range(100))) == len(values) == 5


@given(st.integers(0, 300), st.integers(-30, 30), st.integers(0, 99))
def test_buffers_keep_their_own_precision_at_any_size(length, size, seed):
    rng = np.random.default_rng(seed)
    values = rng.choice([-1, 1], length) * 10.0 ** (size + rng.uniform(-3, 3, length)) * (np.arange(length) // 64 != 1)
    found, rest = buffers.decode(buffers.encode(values) + b"rest", length)
    assert (found, rest) == (pytest.approx(values, rel=0.13, abs=0), b"rest")


def test_what_is_not_finite_is_sent():
    for bad in (np.nan, np.inf):
        with np.errstate(all="ignore"):
            _, found = sparse.decode(sparse.encode(np.array([1, bad, 2, 3]), 0.25, 2), 4, 0.25, 2)
        assert not np.isfinite(found).any()


def test_error_feedback_leads_to_the_pooled_optimum():
    keys = DESCENT | {"model": {"l2": 0.5, "intercept": False}}
    optimum = model_of(train(keys | {"algorithm": {"name": "lbfgs"}}, CLIENTS))["x"]
    record = train(keys | {"wire": {"density": 0.2}, "stop": {"rounds": 200}}, CLIENTS)
    assert relative(model_of(record)["x"], optimum) < 0.1
    assert record.progress.communication.uplink_floats == 200 * 5 * 8


def test_with_every_value_it_is_the_dense_wire_whoever_misses_rounds():
    keys = DESCENT | {"participation": {"size": 2}, "faults": {"dropout": 0.2}, "stop": {"rounds": 30}}
    dense, whole = train(keys, CLIENTS), train(keys | {"wire": {"density": 1, "bits": 64}}, CLIENTS)
    assert relative(model_of(whole)["x"], model_of(dense)["x"]) < 1e-12


def test_a_client_is_sent_what_it_has_missed_and_no_worker_or_restart_changes_a_bit():
    keys = DESCENT | {"wire": {"density": 0.1}, "participation": {"probability": [0.9, 0.9, 0.5, 0.2, 0.03]}}
    keys, events = keys | {"faults": {"dropout": 0.1}, "stop": {"rounds": 80}}, []
    separate = train(keys | {"runtime": {"workers": 5, "checkpoint_seconds": 0}}, CLIENTS, events=events)
    (saved,) = (event.content for event in events if isinstance(event, Checkpointed) and event.round == 50)
    assert outcome(train(keys, CLIENTS)) == outcome(separate)
    assert outcome(train(keys | {"runtime": {"workers": 2}}, CLIENTS, checkpoints=(saved,))) == outcome(separate)
    often, *_, seldom = separate.finished.clients
    assert seldom.downlink_bytes / seldom.rounds > 5 * often.downlink_bytes / often.rounds


@pytest.mark.parametrize(
    "algorithm", [{"name": "scaffnew"}, {"name": "tamuna", "s": 3}, {"name": "randprox-fl", "k": 15, "p": 0.5}], ids=str
)
def test_control_variates_keep_their_exact_limit(algorithm):
    keys = {"data": {"synthetic": "quadratics", "clients": 3, "dimension": 20, "L": 5}, "faults": {"dropout": 0.1}}
    record = train(
        keys | {"algorithm": algorithm, "wire": {"density": 0.3}, "stop": {"rel_error": 1e-12, "rounds": 900}}
    )
    assert record.finished.status == "converged"
    assert record.progress.communication.uplink_floats_per_client <= 6 * record.progress.round


def test_fedsmpm_is_refused():
    with pytest.raises(InputError, match="fedsmpm may diverge on it"):
        train({"algorithm": {"name": "fedsmpm"}, "wire": {"density": 0.3}}, CLIENTS)
