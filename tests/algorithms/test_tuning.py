"""An automatic rate of communication follows a stepsize that the user gave."""

import math
from dataclasses import replace

import numpy as np
import pytest

from proxfed.algorithms.problem import Problem
from proxfed.algorithms.tuning import tuned
from proxfed.models.penalty import Penalty
from proxfed.sampling.participation import participation
from tests.support import METHODS, train

L, MU, D = 400.0, 1.0, 10_000
CASES = [("scaffnew", None), ("scaffnew", 5), ("randprox-fl", None), ("tamuna", None), ("tamuna", 5)]
every_case = pytest.mark.parametrize(("name", "size"), CASES)


def parameters(name, size, convex=True, **given):
    problem = Problem(np.zeros(D), L, MU, participation(10, size), Penalty())
    return tuned(METHODS[name], replace(problem, convex=convex), given)


def rate(found):
    """The share of the coordinates that a local step communicates."""
    return found["p"] * found.get("k", D) / D


def test_tamuna_without_compression_then_has_scaffnews_p():
    assert parameters("tamuna", None, stepsize=0.01 / L, s=10)["p"] == pytest.approx(math.sqrt(0.01 / L * MU))


@pytest.mark.parametrize("name", ["scaffnew", "randprox-fl"])
@pytest.mark.parametrize("stepsize", [1 / L, 0.01 / L, 1.69 / L])
def test_it_is_the_theorems_square_root_of_stepsize_times_mu(name, stepsize):
    assert rate(parameters(name, None, stepsize=stepsize)) == pytest.approx(math.sqrt(stepsize * MU), abs=1.01 / D)


@every_case
def test_a_hundredth_of_the_stepsize_communicates_a_tenth_as_often(name, size):
    default = parameters(name, size)
    assert parameters(name, size, stepsize=default["stepsize"]) == default
    assert rate(parameters(name, size, stepsize=0.01 / L)) == pytest.approx(rate(default) / 10, rel=0.03)


@every_case
def test_a_network_and_a_given_rate_stay_as_they_are(name, size):
    assert rate(parameters(name, size, convex=False, stepsize=1e-5)) == rate(parameters(name, size))
    assert parameters(name, size, stepsize=1e-5, p=0.3)["p"] == 0.3


@every_case
@pytest.mark.parametrize("stepsize", [1e-300, 1e300])
def test_no_stepsize_gives_a_round_without_end_or_a_chance_above_one(name, size, stepsize):
    assert 1e-6 <= parameters(name, size, stepsize=stepsize)["p"] <= 1


@pytest.mark.parametrize("name", ["scaffnew", "tamuna"])
def test_a_small_stepsize_then_costs_few_rounds(name):
    keys = {"data": {"synthetic": "quadratics", "clients": 2, "dimension": 5}, "stop": {"rel_error": 1e-6}}
    default = train(keys | {"algorithm": {"name": name}}).prepared.parameters
    small = {"name": name, "stepsize": default["stepsize"] / 100}
    following, fixed = (train(keys | {"algorithm": small | p}).progress.round for p in ({}, {"p": default["p"]}))
    assert following < fixed / 4
