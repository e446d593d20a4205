"""What every registered method must do. Nothing here knows a method by name: its `Method` says what to expect."""

import numpy as np
import pytest

from proxfed import InputError
from proxfed.algorithms.registry import METHODS
from proxfed.server.events import Checkpointed
from proxfed.server.rounds import Rounds
from proxfed.server.training import Training
from tests.algorithms.harness import Simulation, minimiser, personal_optimum, quadratics
from tests.support import make_clients, model_of, outcome, relative, train

# Small and well conditioned, so that the most cautious method is quick too.
F = quadratics(n=4, d=5, L=3.0)
QUADRATICS = {"synthetic": "quadratics", "clients": 4, "dimension": 5, "L": 3.0}
CASES = [
    pytest.param(method, participation, id=f"{name}-{next(iter(participation), 'everyone')}")
    for name, method in METHODS.items()
    for participation, supported in [
        ({}, True),
        ({"size": 2}, method.takes_cohort),
        ({"probability": [0.3, 0.5, 0.7, 0.9]}, method.takes_probabilities),
    ]
    if supported
]
every_case = pytest.mark.parametrize(("method", "participation"), CASES)


def every_method(that=lambda method: True):
    return pytest.mark.parametrize("method", [*filter(that, METHODS.values())], ids=lambda method: method.name)


def keys(method, participation=None, **sections):
    return {"algorithm": {"name": method.name}, "participation": participation or {}} | sections


def simulation(method, participation):
    return Simulation(method.name, None, participation.get("size"), tuple(participation.get("probability", ())), f=F)


def solve(method, participation=None, target=1e-12, clients=None, figure="rel_error", **sections):
    """An exact method must reach the target. Any other must get most of the way there, and end by itself."""
    stop = {figure: target} | ({"rounds": 20_000} if method.exact else {"rounds": 60})
    defaults = {"stop": stop, "monitor": {"every": 20}} | ({} if clients else {"data": QUADRATICS, "model": {"x0": 10}})
    record = train(keys(method, participation, **defaults | sections), clients)
    if method.exact:
        assert record.finished.status == "converged"
    else:
        assert record.metrics[-1][figure] < 0.2 * record.metrics[0][figure]
    return record


def assert_at_the_optimum(method, record, tolerance, functions=F):
    """Against a closed form, and not the run's own x*."""
    if method.personal:
        optimum = personal_optimum(functions, record.prepared.parameters["coupling"])
        assert relative(model_of(record)["personal_x"], optimum) < tolerance
    elif method.exact:
        assert relative(model_of(record)["x"], minimiser(functions)) < tolerance


@every_case
def test_it_reaches_the_optimum(method, participation):
    assert_at_the_optimum(method, solve(method, participation, 1e-22), 2e-10)


@every_case
def test_it_reaches_the_optimum_under_dropouts(method, participation):
    record = solve(method, participation, 1e-14, faults={"dropout": 0.3}, runtime={"workers": 2})
    assert_at_the_optimum(method, record, 2e-6)


@every_case
def test_after_a_departure_it_reaches_the_optimum_of_the_rest(method, participation, monkeypatch):
    play = Rounds.play

    def play_until_one_leaves(rounds):
        workers = rounds._workers
        if rounds._tally.rounds == 5 and not workers.board.seats.departed:
            workers.vigil._drop([2], "gone")
        return play(rounds)

    monkeypatch.setattr(Rounds, "play", play_until_one_leaves)
    monkeypatch.setattr(Training, "_checkpoint_interval", lambda training: 0 if training.tally.rounds == 5 else np.inf)
    record = solve(method, participation, 1e-14)
    assert record.prepared.departed == ("2",)
    assert_at_the_optimum(method, record, 2e-6, F[:2] + F[3:])


@every_method(lambda method: method.takes_few_bits)
def test_it_keeps_its_limit_on_a_wire_of_few_bits(method):
    assert_at_the_optimum(method, solve(method, target=1e-18, wire={"bits": 8}), 2e-8)


@every_method(lambda method: method.takes_penalty)
def test_it_keeps_a_penalty_exact_under_dropouts(method):
    solve(method, target=1e-14, model={"l1": 1.2}, faults={"dropout": 0.3})


@every_case
def test_the_engine_plays_the_method_as_it_is_written(method, participation):
    record = train(keys(method, participation, data=QUADRATICS, model={"x0": 10}, stop={"rounds": 6}))
    assert np.array_equal(model_of(record)["x"], simulation(method, participation).play(6).server.model())


@every_case
def test_the_bits_depend_on_the_seed_and_not_on_workers_or_monitoring(method, participation):
    clients = make_clients([30, 5, 60, 1], classes=3)

    def bits(**sections):
        # With dropouts, even a method that draws nothing depends on the seed.
        sections |= {"stop": {"rounds": 10}, "faults": {"dropout": 0.2}, "model": {"l2": 0.1}}
        return outcome(train(keys(method, participation, **sections), clients))

    first = bits()
    assert first == bits(runtime={"workers": 3}, monitor={"every": 0})
    assert first != bits(seed=1, monitor={"every": 0})


@every_case
def test_a_proposal_changes_nothing_until_it_is_confirmed(method, participation):
    run = simulation(method, participation).play()
    while not (first := run.play().propose()):
        pass
    before = run.client_state()
    second = run.propose()
    assert all(np.array_equal(value, before[key]) for key, value in run.client_state().items())
    assert np.array_equal(np.concatenate(first.replies), np.concatenate(second.replies))
    if variates := run.clients.variates:
        assert not np.array_equal(run.play().client_state()[variates], before[variates])


@every_case
def test_its_checkpoint_holds_all_of_its_state(method, participation):
    clients, l1 = make_clients([30, 5, 60, 1]), 0.01 * (method.takes_penalty and "size" not in participation)
    model = {"l1": l1, "l2": 0.1, "x0": 0.5}
    asked = keys(method, participation, model=model, faults={"dropout": 0.2}, stop={"rounds": 12}, monitor={"every": 0})
    saved = []
    whole = train(asked | {"runtime": {"checkpoint_seconds": 0}}, clients, events=saved)
    checkpoints = {event.round: event.content for event in saved if isinstance(event, Checkpointed)}
    for round in (0, 5, 8):
        resumed = train(asked | {"runtime": {"workers": 2}}, clients, checkpoints=(checkpoints[round],))
        assert outcome(resumed) == outcome(whole)


@every_method()
def test_it_converges_without_strong_convexity(method):
    record = solve(method, target=1e-2, clients=make_clients([40] * 3, features=2), figure="grad_norm", model={"l2": 0})
    assert record.prepared.mu == 0


@every_method()
def test_it_handles_a_single_coordinate(method):
    solve(method, target=1e-16, data=QUADRATICS | {"dimension": 1})


@every_method()
@pytest.mark.parametrize(
    ("flag", "sections"),
    [
        ("takes_cohort", {"participation": {"size": 2}}),
        ("takes_probabilities", {"participation": {"probability": 0.5}}),
        ("takes_penalty", {"model": {"l1": 1.2}}),
        ("takes_penalty", {"model": {"bounds": [0, 0.7]}}),
    ],
)
def test_it_solves_what_it_claims_and_refuses_the_rest_with_an_alternative(method, flag, sections):
    if getattr(method, flag):
        solve(method, **sections)
        return
    with pytest.raises(InputError, match="no sound form") as refusal:
        solve(method, **sections)
    alternative = METHODS[str(refusal.value).split()[-1]]
    assert alternative.exact
    assert getattr(alternative, flag)
