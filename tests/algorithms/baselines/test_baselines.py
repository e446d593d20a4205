"""The baselines against plain transcriptions, in their papers' notation, and against what they reduce to."""

import math

import numpy as np
import pytest

from proxfed.compressors.permutation import PermutationMask
from proxfed.compressors.rand_k import RandK
from proxfed.sampling.keyed import Draws, Purpose
from tests.algorithms.harness import MU, D, F, L, N, Simulation, gradients

EVERYONE = np.arange(N)
# That of rand-k with the default k.
OMEGA = D / math.ceil(D / N) - 1


def compress(round, vectors, k=2):
    mask = np.zeros((N, D))
    np.put_along_axis(mask, RandK(k, D).independent(Draws(0, round), EVERYONE), D / k, axis=1)
    return mask * vectors


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-11)


def test_scaffold():
    run, gamma = Simulation("scaffold", size=3), 1 / (10 * L)
    x, c, c_i = np.full(D, 10.0), np.zeros(D), np.zeros((N, D))
    for _ in range(15):
        S, y = run.play().round.cohort, np.tile(x, (N, 1))
        for _ in range(10):
            y -= gamma * (gradients(y) - c_i + c)
        new = c_i - c + (x - y) / (10 * gamma)
        x, c = x + np.mean(y[S] - x, axis=0), c + np.sum(new[S] - c_i[S], axis=0) / N
        c_i[S] = new[S]
        assert run.server.x == close(x)


@pytest.mark.parametrize("name", ["fedlin", "s-local-gd"])
def test_fedlin_and_s_local_gd(name):
    run, x = Simulation(name), np.full(D, 10.0)
    for iteration in range(1, 10):
        y, at_x = np.tile(x, (N, 1)), gradients(x)
        for _ in range(10 if name == "fedlin" else Draws(0, 2 * iteration).local_steps(0.1)):
            y -= (gradients(y) - at_x + at_x.mean(axis=0)) / (10 * L)
        x = y.mean(axis=0)
        assert run.play(2).server.x == close(x)


def test_compressed_scaffnew():
    run = Simulation("compressed-scaffnew")
    gamma, p, s, eta = run.parameters.values()
    x, h = np.full((N, D), 10.0), np.zeros((N, D))
    for round in range(1, 15):
        for _ in range(Draws(0, round).local_steps(p)):
            x = x - gamma * (gradients(x) - h)
        q = np.array(
            [np.isin(range(D), kept) for kept in PermutationMask(s, D).coordinates(Draws(0, round), EVERYONE, EVERYONE)]
        )
        mean = np.sum(q * x, axis=0) / s
        x, h = np.tile(mean, (N, 1)), h + p * eta / gamma * q * (mean - x)
        assert run.play().server.x == close(mean)


@pytest.mark.parametrize(("name", "k"), [("5gcs", D), ("5gcs-cc", 2)])
def test_5gcs(name, k):
    c, omega, kappa = 3, D / k - 1, L / MU
    if name == "5gcs":
        gamma = 3 / 16 * math.sqrt(c / (L * MU * N))
        tau, K = 1 / (2 * gamma * N), math.ceil((3 / 4 * math.sqrt(c * kappa / N) + 2) * math.log(4 * kappa))
    else:
        tau = 8 / 3 * math.sqrt(MU * L * (1 + omega) / (N * (c + omega)))
        gamma, K = 1 / (2 * tau * N * (1 + omega / c)), math.ceil(2 * (1 + L / (N * tau)) * math.log(4 * kappa))
    run, x, u = Simulation(name, size=c), np.full(D, 10.0), np.zeros((N, D))
    assert run.parameters["local_steps"] == K
    for round in range(1, 15):
        S, z = run.play().round.cohort, (x - gamma * u.sum(axis=0)) / (1 + gamma * MU)
        y = np.tile(z, (N, 1))
        for _ in range(K):
            y -= ((gradients(y) - MU * y) / N + tau * (y - z) - u) / ((L - MU) / N + tau)
        m = compress(round, (gradients(y) - MU * y) / N - u, k)[S]
        u[S] += m / (1 + omega)
        x = z - gamma * N / c * m.sum(axis=0)
        assert run.server.x == close(x)


def test_locodl():
    run, m, rho = Simulation("locodl"), MU / 2, 1 / (1 + OMEGA / N)
    gamma, p = 2 / (L + MU), math.sqrt((1 + OMEGA / N) * (1 + OMEGA) * m / (L - m))
    lam = p * rho / (gamma * (1 + 2 * OMEGA))
    x, u, y, v = np.full((N, D), 10.0), np.zeros((N, D)), np.full(D, 10.0), np.zeros(D)
    for round in range(1, 20):
        for _ in range(Draws(0, round).local_steps(p)):
            x, y = x - gamma * (gradients(x) - m * x - u), y - gamma * (m * y - v)
        e_i = compress(round, x - y)
        e = e_i.sum(axis=0) / (2 * N)
        x, y, u, v = (1 - rho) * x + rho * (y + e), y + rho * e, u + lam * (e - e_i), v + lam * e
        assert run.play().server.x == close(y)


def test_diana():
    run, x, h = Simulation("diana"), np.full(D, 10.0), np.zeros((N, D))
    for round in range(1, 20):
        m = compress(round, gradients(x) - h)
        x, h = x - np.mean(h + m, axis=0) / ((1 + 6 * OMEGA / N) * L), h + m / (1 + OMEGA)
        assert run.play().server.x == close(x)


def test_adiana():
    run, p = Simulation("adiana"), 1 / (2 * (1 + OMEGA))
    eta = N / (64 * OMEGA * (2 * p * (1 + OMEGA) + 1) ** 2 * L)
    theta = math.sqrt(eta * MU / p)
    gamma, h = eta / (2 * (theta + eta * MU)), np.zeros((N, D))
    y = z = w = np.full(D, 10.0)
    for round in range(1, 40):
        x = theta * z + w / 2 + (1 / 2 - theta) * y
        g = np.mean(h + compress(round, gradients(x) - h), axis=0)
        h = h + compress(round, gradients(w) - h) / (1 + OMEGA)
        w = y if Draws(0, round).uniform(Purpose.ANCHOR, 1)[0] < p else w
        y, z = x - eta * g, (1 - gamma * MU) * z + gamma * MU * x - gamma * g
        assert run.play().server.x == close(z)
    assert np.all(w != 10)


def test_ef21():
    run, x, h = Simulation("ef21"), np.full(D, 10.0), np.zeros((N, D))
    for _ in range(20):
        m = gradients(x) - h
        h = h + m * (np.abs(m) >= np.sort(np.abs(m), axis=1)[:, -2:-1])
        x = x - run.parameters["stepsize"] * h.mean(axis=0)
        assert run.play().server.x == close(x)


def test_personalized_is_proxskip_on_equation_22():
    run, coupling = Simulation("personalized", {"coupling": 3.0, "p": 0.3}), 3.0
    x, h, t = np.full((N, D), 10.0), np.zeros((N, D)), 1 / (0.3 * L)
    for round in range(1, 20):
        for _ in range(Draws(0, round).local_steps(0.3)):
            x = x - (gradients(x) - h) / L
        prox = np.linalg.solve(np.eye(N) + t * coupling * (np.eye(N) - 1 / N), x - t * h)
        x, h = prox, h + (prox - x) / t
        assert run.algorithm.personal_models(run.play().server) == close(x)


@pytest.mark.parametrize(("size", "server_mu"), [(2, 0), (None, MU)])
def test_fedsmpm_with_a_schedule_is_smpm_with_decreasing_stepsizes(size, server_mu):
    given = {"k": "all", "schedule": "decreasing"}
    run = Simulation("fedsmpm", given, size=size, probabilities=() if size else (0.2,) * N)
    eta, a, x, u = run.parameters["eta"], run.parameters["offset"], np.full(D, 10.0), np.zeros((N, D))
    for t in range(25):
        gamma, S = 2 / (MU * (a + t)), run.play().round.cohort
        x_hat, step = x - gamma * (server_mu * x + u.mean(axis=0)), gamma * eta
        matrices = [np.eye(D) + step * (F[i].A - server_mu * np.eye(D)) for i in S]
        y = np.array([np.linalg.solve(M, x_hat + step * (u[i] + F[i].b)) for M, i in zip(matrices, S, strict=True)])
        u[S] += (x_hat - y.reshape(-1, D)) / step
        x = y.mean(axis=0) if len(S) else x_hat
        assert run.server.x == close(x)


@pytest.mark.parametrize(
    ("name", "given", "rounds"),
    [
        ("fedavg", {"local_steps": 1}, 1),
        ("fedprox", {"local_steps": 1}, 1),
        ("scaffold", {"local_steps": 1}, 1),
        ("fedlin", {"local_steps": 1}, 2),
        ("s-local-gd", {"p": 1.0}, 2),
        ("diana", {"k": "all"}, 1),
        ("ef21", {"k": "all"}, 1),
    ],
)
def test_without_local_steps_or_compression_it_is_gradient_descent(name, given, rounds):
    run, x = Simulation(name, given | {"stepsize": 1 / L}), np.full(D, 10.0)
    for _ in range(15):
        x = x - gradients(x).mean(axis=0) / L
        assert run.play(rounds).server.x == close(x)


@pytest.mark.parametrize(
    ("special", "general"),
    [
        (("5gcs", {}), ("5gcs-cc", {"k": "all"})),
        (("scaffnew", {"p": 0.3}), ("compressed-scaffnew", {"p": 0.3, "s": N, "chi": 1.0, "stepsize": 1 / L})),
        (("scaffnew", {}), ("decentralized-scaffnew", {"graph": "complete"})),
        (("scaffnew", {}), ("personalized", {"coupling": 1e14})),
        (("fedavg", {}), ("fedprox", {"coupling": 1e-14})),
    ],
    ids=lambda case: case[0],
)
def test_one_is_a_special_case_of_another(special, general):
    first, second = Simulation(*special), Simulation(*general)
    for _ in range(15):
        assert first.play().model() == close(second.play().model())


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("scaffold", lambda server: server.h),
        ("fedlin", lambda server: server.h),
        ("5gcs-cc", lambda server: server.h),
        ("diana", lambda server: server.h + server.learnt),
        ("adiana", lambda server: server.h + server.learnt),
        ("ef21", lambda server: server.h + server.learnt),
        ("locodl", lambda server: -server.v),
        ("decentralized-scaffnew", lambda server: np.zeros(D)),
    ],
)
def test_the_server_knows_the_mean_variate_whoever_drops_out(name, total):
    run = Simulation(name, dropout=0.7)
    for _ in range(40):
        assert run.play().clients.h.mean(axis=0) == pytest.approx(total(run.server), abs=1e-9)
    assert np.abs(run.clients.h).max() > 1
