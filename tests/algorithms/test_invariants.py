import numpy as np
import pytest

from proxfed.models.penalty import Penalty
from tests.algorithms.harness import GRADIENTS_AT_OPTIMUM, UNEQUAL, D, Simulation

VARIATES = [
    ("scaffnew", {}, "h", 1),
    ("scaffnew", {"size": 3}, "h", 1),
    ("randprox-fl", {}, "u", -1),
    ("randprox-fl", {"given": {"p": 0.5, "k": 3}}, "u", -1),
    ("tamuna", {}, "h", 1),
    ("tamuna", {"size": 3}, "h", 1),
]
SAMPLINGS = [{}, {"size": 2}, {"probabilities": UNEQUAL}]


@pytest.mark.parametrize(("name", "options", "variate", "sign"), VARIATES)
def test_control_variates_sum_to_zero_and_tend_to_the_gradients(name, options, variate, sign):
    run = Simulation(name, **options)
    for _ in range(50):
        assert getattr(run.play().clients, variate).sum(axis=0) == pytest.approx(0, abs=1e-10)
    assert getattr(run.play(1200).clients, variate) == pytest.approx(sign * GRADIENTS_AT_OPTIMUM, abs=1e-8)


@pytest.mark.parametrize("options", SAMPLINGS)
def test_fedsmpms_u_is_the_mean_and_the_u_i_tend_to_the_gradients(options):
    run = Simulation("fedsmpm", **options)
    for _ in range(50):
        assert run.play().server.u == pytest.approx(run.clients.u.mean(axis=0), abs=1e-10)
    assert run.play(2500).clients.u == pytest.approx(GRADIENTS_AT_OPTIMUM, abs=1e-8)


@pytest.mark.parametrize(("name", "variate"), [("scaffnew", "h"), ("randprox-fl", "u"), ("fedsmpm", "u")])
def test_with_a_penalty_the_server_tracks_the_mean_variate(name, variate):
    run = Simulation(name, g=Penalty(l1=5.0, weights=D)).play(50)
    mean = getattr(run.clients, variate).mean(axis=0)
    assert np.abs(mean).max() > 1
    assert getattr(run.server, variate) == pytest.approx(mean, abs=1e-10)
