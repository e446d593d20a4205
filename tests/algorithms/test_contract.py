"""What every registered method must do, under every participation that it claims to support."""

import numpy as np
import pytest

from proxfed import InputError
from proxfed.algorithms.registry import METHODS
from proxfed.server.events import Checkpointed
from tests.algorithms.harness import OPTIMUM, UNEQUAL, D, L, N, Simulation
from tests.support import make_clients, model_of, outcome, relative, train

QUADRATICS = {"synthetic": "quadratics", "clients": N, "dimension": D, "L": L}
CASES = [
    pytest.param(name, participation, id=f"{name}-{next(iter(participation), 'everyone')}")
    for name, method in METHODS.items()
    for participation, supported in [
        ({}, True),
        ({"size": 3}, method.takes_cohort),
        ({"probability": list(UNEQUAL)}, method.takes_probabilities),
    ]
    if supported
]
every_case = pytest.mark.parametrize(("name", "participation"), CASES)
every_method = pytest.mark.parametrize("name", METHODS)


def keys(name, participation, **sections):
    return {"algorithm": {"name": name}, "participation": participation} | sections


@every_case
def test_it_reaches_the_exact_optimum(name, participation):
    record = train(keys(name, participation, data=QUADRATICS, stop={"rel_error": 1e-22, "rounds": 6000}))
    assert record.finished.status == "converged"
    assert relative(model_of(record)["x"], OPTIMUM) < 1.1e-11


@every_case
def test_the_engine_plays_the_method_as_it_is_written(name, participation):
    record = train(keys(name, participation, data=QUADRATICS, model={"x0": 10}, stop={"rounds": 15}))
    run = Simulation(name, size=participation.get("size"), probabilities=tuple(participation.get("probability", ())))
    assert np.array_equal(model_of(record)["x"], run.play(15).server.model())


@every_case
def test_the_bits_depend_on_the_seed_and_not_on_workers_or_monitoring(name, participation):
    clients = make_clients([30, 5, 60, 20, 1, 40], classes=3)

    def bits(**sections):
        return outcome(train(keys(name, participation, stop={"rounds": 20}, **sections), clients))

    assert bits() == bits(runtime={"workers": 4}) == bits(runtime={"workers": 6}, monitor={"every": 0})
    assert bits()[0] != bits(seed=1)[0]


@every_case
def test_a_proposal_changes_nothing_until_it_is_confirmed(name, participation):
    run = Simulation(name, size=participation.get("size"), probabilities=tuple(participation.get("probability", ())))
    while not (first := run.play().propose()):
        pass
    before = run.client_state()
    second = run.propose()
    assert all(np.array_equal(value, before[key]) for key, value in run.client_state().items())
    assert np.array_equal(np.concatenate(first.replies), np.concatenate(second.replies))
    assert any(not np.array_equal(value, before[key]) for key, value in run.play().client_state().items())


@every_case
def test_it_reaches_the_exact_optimum_under_dropouts(name, participation):
    stop = {"rel_error": 1e-18, "rounds": 10_000}
    record = train(
        keys(name, participation, data=QUADRATICS, stop=stop, faults={"dropout": 0.3}, runtime={"workers": 3})
    )
    assert record.finished.status == "converged"
    assert relative(model_of(record)["x"], OPTIMUM) < 1.1e-9


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method.takes_penalty])
def test_it_keeps_a_penalty_exact_under_dropouts(name):
    sections = {"data": QUADRATICS, "model": {"l1": 3.0}, "stop": {"rel_error": 1e-18, "rounds": 10_000}}
    assert train(keys(name, {}, faults={"dropout": 0.3}, **sections)).finished.status == "converged"


@every_case
@pytest.mark.parametrize("stop_at", [0, 7])
def test_its_checkpoint_holds_all_of_its_state(name, participation, stop_at):
    clients, saved = make_clients([30, 5, 60, 20, 1, 40]), []
    l1 = 0.01 * (METHODS[name].takes_penalty and "size" not in participation)
    asked = keys(name, participation, model={"l1": l1, "x0": 0.5}, faults={"dropout": 0.2}, stop={"rounds": 20})
    train(asked | {"stop": {"rounds": stop_at}}, clients, events=saved)
    last = [event.content for event in saved if isinstance(event, Checkpointed)][-1]
    resumed = train(asked | {"runtime": {"workers": 4}}, clients, checkpoints=(last,))
    assert outcome(resumed) == outcome(train(asked, clients))


@every_method
def test_it_converges_without_strong_convexity(name):
    record = train(keys(name, {}, model={"l2": 0}, stop={"grad_norm": 1e-3}), make_clients([40] * 3))
    assert (record.prepared.mu, record.finished.status) == (0, "converged")


@every_method
def test_it_handles_a_single_coordinate(name):
    record = train(keys(name, {}, data=QUADRATICS | {"dimension": 1}, stop={"rel_error": 1e-16}))
    assert record.finished.status == "converged"


@every_method
@pytest.mark.parametrize(
    ("flag", "sections"),
    [
        ("takes_cohort", {"participation": {"size": 3}}),
        ("takes_probabilities", {"participation": {"probability": 0.5}}),
        ("takes_penalty", {"model": {"l1": 3.0}}),
        ("takes_penalty", {"model": {"bounds": [0, 0.9]}}),
    ],
)
def test_it_solves_what_it_claims_and_refuses_the_rest_with_an_alternative(name, flag, sections):
    asked = {"data": QUADRATICS, "stop": {"rel_error": 1e-12}} | sections
    if not getattr(METHODS[name], flag):
        with pytest.raises(InputError, match="no sound form") as refusal:
            train(asked | {"algorithm": {"name": name}})
        name = str(refusal.value).split()[-1]
    assert train(asked | {"algorithm": {"name": name}}).finished.status == "converged"
