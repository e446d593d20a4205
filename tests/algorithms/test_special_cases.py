"""Each method against another that it reduces to, or against a plain transcription of its paper."""

import numpy as np
import pytest

from proxfed.compressors.rand_k import RandK
from proxfed.models.penalty import Penalty
from proxfed.sampling.keyed import Draws, Purpose
from tests.algorithms.harness import MU, UNEQUAL, D, F, L, N, Simulation, gradients

SAME = {"stepsize": 0.04, "p": 0.3}
L1 = Penalty(l1=5.0, weights=D)


def assert_same_models(first, second):
    for _ in range(25):
        assert first.play().model() == pytest.approx(second.play().model(), rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("g", [None, L1])
def test_randprox_with_all_coordinates_and_a_coin_is_scaffnew(g):
    assert_same_models(Simulation("randprox-fl", SAME | {"k": "all"}, g=g), Simulation("scaffnew", SAME, g=g))


def test_tamuna_without_compression_is_scaffnew():
    assert_same_models(Simulation("tamuna", SAME | {"s": N, "chi": 1.0}), Simulation("scaffnew", SAME))


def test_scaffnew_with_a_cohort_is_tamuna_without_compression():
    assert_same_models(Simulation("scaffnew", size=3), Simulation("tamuna", {"s": 3, "stepsize": 1 / L}, size=3))


@pytest.mark.parametrize("g", [Penalty(), L1])
def test_scaffnew_that_never_skips_is_gradient_descent(g):
    run, x = Simulation("scaffnew", {"p": 1.0}, g=g), np.full(D, 10.0)
    for _ in range(25):
        x = g.prox(x - gradients([x] * N).mean(axis=0) / L, 1 / L)
        assert run.play().model() == pytest.approx(x, rel=1e-10)


def test_randprox_is_algorithm_9():
    k, p, gamma = 3, 0.5, 1 / L
    run, omega = Simulation("randprox-fl", {"k": k, "p": p}), D / (k * p) - 1
    x, u = np.full((N, D), 10.0), np.zeros((N, D))
    for round in range(1, 25):
        steps = Draws(0, round).local_steps(p)
        for step in range(1, steps + 1):
            R = np.zeros(D)
            R[RandK(k, D).shared(Draws(0, round))] = (1 + omega) * (step == steps)
            x_hat = x - gamma * gradients(x) - gamma * u
            d = R * x_hat - np.mean(R * x_hat, axis=0)
            u, x = u + d / (gamma * (1 + omega) ** 2), x_hat - d / (1 + omega)
        assert run.play().clients.x == pytest.approx(x, rel=1e-10)
        assert run.clients.u == pytest.approx(u, rel=1e-8)


def prox(i, v, step):
    return np.linalg.solve(np.eye(D) + step * F[i].A, v + step * F[i].b)


@pytest.mark.parametrize("options", [{}, {"size": 2}, {"probabilities": (0.9, 1.0, 0.2, 0.4, 0.5, 0.6)}])
def test_fedsmpm_with_all_coordinates_is_smpm(options):
    run = Simulation("fedsmpm", {"k": "all"}, g=L1, **options)
    gamma, eta = run.parameters["stepsize"], np.broadcast_to(run.parameters["eta"], N)
    x, u = np.full(D, 10.0), np.zeros((N, D))
    for _ in range(25):
        x_hat, cohort = L1.prox(x - gamma * u.mean(axis=0), gamma), run.play().round.cohort
        y = np.array([prox(i, x_hat + gamma * eta[i] * u[i], gamma * eta[i]) for i in cohort])
        u[cohort] += (x_hat - y) / (gamma * eta[cohort, None])
        x = y.mean(axis=0)
        assert run.server.x == pytest.approx(x, rel=1e-9)


def test_fedsmpm_rescales_by_equation_8():
    run = Simulation("fedsmpm", {"k": 2}, probabilities=UNEQUAL)
    gamma, eta, p_hat = (run.parameters[name] for name in ("stepsize", "eta", "p_hat"))
    x, u, cases = np.full(D, 10.0), np.zeros((N, D)), set()
    for _ in range(40):
        x_hat, (draws, cohort, *_) = x - gamma * u.mean(axis=0), run.play().round
        received = [[] for _ in range(D)]
        for i, kept in zip(cohort, RandK(2, D).independent(draws, cohort), strict=True):
            c = prox(i, x_hat + gamma * eta[i] * u[i], gamma * eta[i]) - x_hat
            for j in kept:
                received[j].append(c[j])
                u[i, j] -= c[j] / (gamma * eta[i])
        for j, coin in enumerate(draws.uniform(Purpose.RESCALE, D) < p_hat):
            x[j] = x_hat[j] + np.mean(received[j]) if received[j] else x_hat[j] if coin else x[j]
            cases.add((len(cohort) > 0, min(len(received[j]), 2) or ("heads" if coin else "tails")))
        assert run.server.x == pytest.approx(x, rel=1e-9)
    assert cases == {(True, 1), (True, 2), (True, "heads"), (True, "tails"), (False, "heads"), (False, "tails")}


def test_defaults_are_the_theorems_values():
    assert Simulation("scaffnew").parameters == pytest.approx({"stepsize": 1 / L, "p": (MU / L) ** 0.5})
    assert Simulation("randprox-fl").parameters == pytest.approx({"stepsize": 1 / L, "p": 1, "k": 2, "omega": 3})
    assert Simulation("tamuna", size=4).parameters == pytest.approx(
        {"stepsize": 2 / (L + MU), "p": (N * MU / (2 * L)) ** 0.5, "s": 2, "chi": N / (2 * (N - 1))}
    )
    k, s = 3, 3
    empty = (1 - k / D) ** s
    gamma, mu_hat = (k * s * (1 - empty) / (D * N * L * MU)) ** 0.5, 2 * MU * L / ((1 - empty) * (L + MU))
    assert Simulation("fedsmpm", size=s).parameters == pytest.approx(
        {"stepsize": gamma, "k": k, "eta": 1 / (1 - empty), "p_hat": 1 / (1 + gamma * mu_hat), "p_empty": empty}
    )
