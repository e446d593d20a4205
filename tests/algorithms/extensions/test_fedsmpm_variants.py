"""Importance sampling and decreasing stepsizes, as a user meets them."""

import numpy as np
import pytest

from proxfed import InputError
from proxfed.algorithms.extensions import importance
from proxfed.algorithms.problem import Problem
from proxfed.events import Checkpointed
from proxfed.models.penalty import Penalty
from proxfed.sampling.participation import participation
from tests.algorithms.harness import Simulation
from tests.support import make_clients, outcome, train

# One client's features are 30 times the others'.
CLIENTS = [
    (X * (1 if i else 30) * np.geomspace(1, 0.01, 8), y) for i, (X, y) in enumerate(make_clients([6] * 20, 8, 0))
]


def keys(**options):
    model = {"intercept": False, "l2": 0.01}
    return {"algorithm": {"name": "fedsmpm", "k": "all"} | options, "participation": {"size": 5}, "model": model}


def test_importance_sampling_saves_rounds_where_one_client_curves_most():
    stop = {"stop": {"rel_error": 1e-8, "rounds": 800}, "monitor": {"every": 50}}
    weighted, uniform = (train(keys(sampling=way) | stop, CLIENTS) for way in ("importance", "uniform"))
    assert (weighted.finished.status, uniform.finished.status) == ("converged", "limit")
    shares = [client.rounds / weighted.progress.round for client in weighted.finished.clients]
    assert shares == pytest.approx(weighted.prepared.parameters["probabilities"], abs=0.06)


def test_what_a_share_has_above_one_goes_to_the_others():
    problem = Problem(np.zeros(1), 1e4, 1e-3, participation(5, 3), Penalty(), smoothness=(1e4, 100, 4, 1, 1))
    assert importance.probabilities(problem) == pytest.approx([1, 1, 0.5, 0.25, 0.25])


def test_among_equal_clients_it_is_equal_probabilities():
    weighted, equal = (
        Simulation("fedsmpm", {"sampling": "importance"}, size=3),
        Simulation("fedsmpm", probabilities=(0.5,) * 6),
    )
    assert weighted.play(20).server.x == pytest.approx(equal.play(20).server.x, rel=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"sampling": "importance"},
        {"schedule": "decreasing"},
        {"schedule": "decreasing", "sampling": "importance", "k": 2},
    ],
)
def test_a_resumed_run_has_the_same_bits(options):
    clients, saved = make_clients([30, 5, 60, 20, 1, 40]), []
    asked = keys(**options) | {"model": {"l1": 0.01, "l2": 0.1}, "faults": {"dropout": 0.2}, "stop": {"rounds": 14}}
    train(asked | {"stop": {"rounds": 7}}, clients, events=saved)
    last = [event.content for event in saved if isinstance(event, Checkpointed)][-1]
    resumed, whole = train(asked | {"runtime": {"workers": 3}}, clients, checkpoints=(last,)), train(asked, clients)
    assert outcome(resumed) == outcome(whole)
    assert [row["objective"] for row in resumed.metrics] == [
        row["objective"] for row in whole.metrics if row["round"] >= 7
    ]


@pytest.mark.parametrize("k", ["all", 2])
def test_decreasing_stepsizes_fit_a_logistic_model_with_a_free_intercept(k):
    asked = keys(schedule="decreasing", k=k) | {"model": {"l2": 0.05}, "stop": {"rel_error": 1e-10, "rounds": 3000}}
    assert train(asked | {"monitor": {"every": 20}}, make_clients([30] * 6)).finished.status == "converged"


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (keys(sampling="importance") | {"participation": {}}, "importance needs participation.size"),
        (keys(schedule="decreasing", stepsize=1), "remove that, or algorithm.stepsize"),
        (keys(schedule="decreasing") | {"model": {"l2": 0}}, "need mu > 0"),
        (keys() | {"algorithm": {"name": "tamuna", "sampling": "importance"}}, "remove it, or use fedsmpm"),
    ],
)
def test_what_has_no_sound_form_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        train(asked, CLIENTS)
