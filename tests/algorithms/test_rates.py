"""The theorems' bounds E[Psi_t] <= rate^t Psi_0, with the mean over seeds for the expectation."""

import numpy as np
import pytest

from proxfed.models.quadratic import QuadraticObjective
from tests.algorithms.harness import (
    GRADIENTS_AT_OPTIMUM,
    MU,
    OPTIMUM,
    UNEQUAL,
    D,
    F,
    L,
    N,
    Simulation,
    gradients,
    laplacian,
    minimiser,
    personal_optimum,
)

SEEDS, ROUNDS = 10, 100


def assert_rate(simulate, lyapunov, rate, rounds=ROUNDS, seeds=SEEDS):
    assert_bound(simulate, lyapunov, lambda t: rate**t, rounds, seeds)


def assert_bound(simulate, lyapunov, factor, rounds=ROUNDS, seeds=SEEDS):
    runs, gap = [simulate(seed) for seed in range(seeds)], rounds // 10
    start = lyapunov(runs[0])
    for t in range(gap, rounds + 1, gap):
        assert np.mean([lyapunov(run.play(gap)) for run in runs]) <= factor(t) * start
    # A method that merely stayed put would break the bound by far.
    assert factor(rounds) < 0.3


def assert_rate_per_step(simulate, lyapunov, rate, rounds=30, seeds=SEEDS):
    """Psi_t / rate^t is a supermartingale in the steps t, so its mean at the end of a round is at most Psi_0."""
    runs = [simulate(seed) for seed in range(seeds)]
    start = lyapunov(runs[0])
    for _ in range(10):
        assert np.mean([lyapunov(run.play(rounds // 10)) / rate**run.steps for run in runs]) <= start
    assert max(rate**run.steps for run in runs) < 0.3


def square(vectors):
    return np.sum(vectors**2)


def value_gap(x):
    return np.mean([(x - OPTIMUM) @ f.A @ (x - OPTIMUM) / 2 for f in F])


@pytest.mark.parametrize(("k", "gamma"), [(2, 1 / L), (4, 1.8 / L), (1, 1 / L)])
def test_theorem_10_of_randprox(k, gamma):
    omega = D / k - 1

    def lyapunov(run):
        variates = np.sum((run.clients.u + GRADIENTS_AT_OPTIMUM) ** 2)
        return np.sum((run.clients.x - OPTIMUM) ** 2) / gamma + gamma * (1 + omega) ** 2 * variates

    rate = max((1 - gamma * MU) ** 2, (gamma * L - 1) ** 2, 1 - 1 / (1 + omega) ** 2)
    assert_rate(lambda seed: Simulation("randprox-fl", {"k": k, "stepsize": gamma}, seed=seed), lyapunov, rate)


def smpm_lyapunov(gamma, mu_hat, eta, p):
    def lyapunov(run):
        weights = (gamma**2 * eta + 2 * gamma / (L + MU)) / (N * p)
        variates = np.sum(weights * np.sum((run.clients.u - GRADIENTS_AT_OPTIMUM) ** 2, axis=1))
        return (1 + gamma * mu_hat) * np.sum((run.server.x - OPTIMUM) ** 2) + variates

    return lyapunov


@pytest.mark.parametrize(("k", "s"), [(1, 6), (3, 3), (8, 2)])
def test_theorem_5_1_of_smpm(k, s):
    gamma, empty = Simulation("fedsmpm", {"k": k}, size=s).parameters["stepsize"], (1 - k / D) ** s
    mu_hat = 2 * MU * L / ((1 - empty) * (L + MU))
    rate = max(
        (1 + empty * gamma * mu_hat) / (1 + gamma * mu_hat),
        1 - 2 * k * s * (1 - empty) / (D * N * (gamma * (L + MU) + 2 * (1 - empty))),
    )
    lyapunov = smpm_lyapunov(gamma, mu_hat, 1 / (1 - empty), k * s / (D * N))
    assert_rate(lambda seed: Simulation("fedsmpm", {"k": k}, size=s, seed=seed), lyapunov, rate)


def test_theorem_3_1_of_smpm_with_unequal_probabilities():
    parameters = Simulation("fedsmpm", {"k": 7}, probabilities=UNEQUAL).parameters
    gamma, eta, p = parameters["stepsize"], np.array(parameters["eta"]), 7 / D * np.array(UNEQUAL)
    empty, mu_hat = np.prod(1 - p), 2 * eta.min() * MU * L / (L + MU)
    rate = max((1 + empty * gamma * mu_hat) / (1 + gamma * mu_hat), 1 - np.min(2 * p / (gamma * eta * (L + MU) + 2)))
    lyapunov = smpm_lyapunov(gamma, mu_hat, eta, p)
    assert_rate(lambda seed: Simulation("fedsmpm", {"k": 7}, probabilities=UNEQUAL, seed=seed), lyapunov, rate)


def test_importance_sampling_keeps_theorem_3_1():
    smoothness = np.array([2000.0, 20, 20, 20, 20, 20])
    functions = [QuadraticObjective(100 * F[0].A - 99 * np.eye(D) * MU, F[0].b, 2000.0, MU), *F[1:]]
    optimum = minimiser(functions)
    at_optimum = np.array([f.gradient(optimum) for f in functions])

    def simulate(seed, **given):
        return Simulation("fedsmpm", {"k": "all"} | given, size=1, seed=seed, f=functions)

    parameters = simulate(0, sampling="importance").parameters
    gamma, eta, p = (np.array(parameters[name]) for name in ("stepsize", "eta", "probabilities"))
    assert p == pytest.approx(np.sqrt(smoothness) / np.sqrt(smoothness).sum())
    empty, mu_hat = np.prod(1 - p), np.min(2 * eta * MU * smoothness / (smoothness + MU))
    rate = max(
        (1 + empty * gamma * mu_hat) / (1 + gamma * mu_hat), 1 - np.min(2 * p / (gamma * eta * (smoothness + MU) + 2))
    )

    def lyapunov(run):
        weights = (gamma**2 * eta + 2 * gamma / (smoothness + MU)) / (N * p)
        variates = weights @ np.sum((run.clients.u - at_optimum) ** 2, axis=1)
        return (1 + gamma * mu_hat) * square(run.server.x - optimum) + variates

    assert_rate(lambda seed: simulate(seed, sampling="importance"), lyapunov, rate, seeds=5)


@pytest.mark.parametrize(
    ("k", "options", "chances"),
    [(D, {"size": 2}, 2 / N), (D, {"probabilities": UNEQUAL}, np.array(UNEQUAL)), (2, {"size": 3}, 2 / D * 3 / N)],
    ids=["4.1", "4.2", "4.2-compressed"],
)
def test_theorems_4_1_and_4_2_of_smpm(k, options, chances):
    def simulate(seed):
        return Simulation("fedsmpm", {"k": k, "schedule": "decreasing"}, seed=seed, **options)

    a, eta, empty = (simulate(0).parameters[name] for name in ("offset", "eta", "p_empty"))
    mu_hat, variates = (0, GRADIENTS_AT_OPTIMUM - MU * OPTIMUM) if empty else (2 * MU, GRADIENTS_AT_OPTIMUM)

    def lyapunov(run):
        gamma = 2 / (MU * (a + run.rounds - 1))
        errors = np.sum((run.clients.u - variates) ** 2, axis=1)
        return (1 + gamma * mu_hat) * square(run.server.x - OPTIMUM) + gamma**2 * np.mean(eta * errors / chances)

    assert_bound(simulate, lyapunov, lambda t: ((a - 1) / (a + t - 1)) ** 2, seeds=4)


@pytest.mark.parametrize("p", [0.1, 0.5])
def test_theorem_3_6_of_proxskip(p):
    def lyapunov(run):
        return square(run.clients.x - OPTIMUM) + square(run.clients.h - GRADIENTS_AT_OPTIMUM) / (L * p) ** 2

    assert_rate_per_step(lambda seed: Simulation("scaffnew", {"p": p}, seed=seed), lyapunov, 1 - min(MU / L, p**2))


@pytest.mark.parametrize(("name", "size"), [("tamuna", 3), ("compressed-scaffnew", None)])
def test_the_rate_of_tamuna(name, size):
    gamma, p, s, chi = Simulation(name, size=size).parameters.values()
    gain = p**2 * chi * (s - 1) / (N - 1)

    def lyapunov(run):
        return N / gamma * square(run.server.x - OPTIMUM) + gamma / gain * square(run.clients.h - GRADIENTS_AT_OPTIMUM)

    rate = max((1 - gamma * MU) ** 2, (gamma * L - 1) ** 2, 1 - gain)
    assert_rate_per_step(lambda seed: Simulation(name, size=size, seed=seed), lyapunov, rate, rounds=100)


def test_the_rate_of_gradient_descent():
    assert_rate(lambda _: Simulation("gd"), lambda run: square(run.server.x - OPTIMUM), (1 - MU / L) ** 2, 20, seeds=1)


def test_the_rate_of_accelerated_descent():
    def lyapunov(run):
        x, y = run.server.x, run.server.point
        return value_gap(x) + MU / 2 * square(y + (L / MU) ** 0.5 * (y - x) - OPTIMUM)

    assert_rate(lambda _: Simulation("agd"), lyapunov, 1 - (MU / L) ** 0.5, 30, seeds=1)


def test_the_rate_of_scaffold():
    c, K = 3, 2
    step = min(1 / (81 * L), c / (15 * MU * N))

    def lyapunov(run):
        return square(run.server.x - OPTIMUM) + 9 / c * step**2 * square(run.clients.h - GRADIENTS_AT_OPTIMUM)

    def simulate(seed):
        return Simulation("scaffold", {"stepsize": step / K, "local_steps": K}, size=c, seed=seed)

    assert_rate(simulate, lyapunov, 1 - MU * step / 2, rounds=4000, seeds=1)


def test_the_rate_of_fedlin():
    run = Simulation("fedlin", {"stepsize": 1 / (6 * L * 3), "local_steps": 3})
    # An iteration is two rounds.
    assert_rate(lambda _: run, lambda run: value_gap(run.server.x), (1 - MU / (6 * L)) ** 0.5, 300, seeds=1)


@pytest.mark.parametrize(("name", "c"), [("5gcs", 3), ("5gcs-cc", 3), ("5gcs-cc", N)])
def test_the_rate_of_5gcs(name, c):
    parameters = Simulation(name, size=c).parameters
    gamma, tau, omega, L_F = parameters["stepsize"], parameters["tau"] / N, D / parameters["k"] - 1, (L - MU) / N

    def lyapunov(run):
        variates = square((run.clients.h - GRADIENTS_AT_OPTIMUM + MU * OPTIMUM) / N)
        return square(run.server.x - OPTIMUM) / gamma + (1 + omega) * N / c * (1 / tau + 1 / L_F) * variates

    rate = 1 - min(gamma * MU / (1 + gamma * MU), c / (N * (1 + omega)) * tau / (L_F + tau))
    assert_rate(lambda seed: Simulation(name, size=c, seed=seed), lyapunov, rate, rounds=150 if omega else 50, seeds=2)


def test_the_rate_of_locodl():
    gamma, p, k, rho, _ = Simulation("locodl").parameters.values()
    gain, m = p**2 * rho / (2 * D / k - 1), MU / 2

    def lyapunov(run):
        clients = run.clients
        variates = square(clients.h - GRADIENTS_AT_OPTIMUM + m * OPTIMUM) + square(clients.v - m * OPTIMUM)
        return (square(clients.x - OPTIMUM) + square(clients.y - OPTIMUM)) / gamma + gamma / gain * variates

    rate = max((1 - gamma * m) ** 2, 1 - gain)
    assert_rate_per_step(lambda seed: Simulation("locodl", seed=seed), lyapunov, rate, rounds=80, seeds=5)


def test_the_rate_of_diana():
    omega = D / 2 - 1
    gamma = 1 / ((1 + 6 * omega / N) * L)

    def lyapunov(run):
        variates = square(run.clients.h - GRADIENTS_AT_OPTIMUM)
        return square(run.server.x - OPTIMUM) + 4 * omega * (1 + omega) * (gamma / N) ** 2 * variates

    assert_rate(lambda seed: Simulation("diana", seed=seed), lyapunov, 1 - min(gamma * MU, 1 / (2 + 2 * omega)))


def test_the_rate_of_adiana():
    eta, k, p, theta, gamma = Simulation("adiana", {"k": 4}).parameters.values()
    omega, beta = D / k - 1, 1 - gamma * MU

    def lyapunov(run):
        server = run.server
        values = value_gap(server.y) + (1 + theta) / (2 * p) * value_gap(server.anchor)
        variates = 8 * eta * omega * (1 + omega) / N**2 * square(run.clients.h - gradients(server.anchor))
        return square(server.x - OPTIMUM) + gamma * beta / theta * (2 * values + variates)

    rate = 1 - min(1 / (4 + 4 * omega), p / 8, (eta * MU * p) ** 0.5 / 4)
    assert_rate(lambda seed: Simulation("adiana", {"k": 4}, seed=seed), lyapunov, rate, rounds=300, seeds=3)


def test_the_rate_of_ef21():
    r = 1 - 2 / D
    s = ((1 + r) / (2 * r)) ** 0.5 - 1
    gamma, run = 1 / (L * (1 + 1 / s)), Simulation("ef21")

    def lyapunov(run):
        # The theorem's h_i are those that have seen the present x.
        errors = np.sort((gradients(run.server.x) - run.clients.h) ** 2, axis=1)[:, :-2]
        return value_gap(run.server.x) + gamma / (2 * s * (1 + s)) * errors.sum() / N

    assert run.parameters["stepsize"] == pytest.approx(gamma)
    assert_rate(lambda _: run, lyapunov, max(1 - gamma * MU, (1 + r) / 2), rounds=400, seeds=1)


@pytest.mark.parametrize("coupling", [2.0, 200.0])
def test_theorem_3_of_randprox_for_personal_models(coupling):
    optimum, p = personal_optimum(F, coupling), (MU * min(L, coupling)) ** 0.5 / L

    def lyapunov(run):
        variates = square(run.clients.h - gradients(optimum))
        return L * square(run.clients.x - optimum) + (1 / (L * p) + 2 / coupling) / p * variates

    def simulate(seed):
        return Simulation("personalized", {"coupling": coupling}, seed=seed)

    assert simulate(0).parameters["p"] == pytest.approx(p)
    rate = max((1 - MU / L) ** 2, 1 - p * (1 + 2 * L / coupling) / (1 / p + 2 * L / coupling))
    assert_rate_per_step(simulate, lyapunov, rate, rounds=20)


RING = laplacian([(i, (i + 1) % N) for i in range(N)])


def dual_error(run, matrix):
    """|y - y*|^2, where h = -sqrt(matrix) y."""
    error = run.clients.h - GRADIENTS_AT_OPTIMUM
    return np.sum(error * (np.linalg.pinv(matrix, hermitian=True, rcond=1e-9) @ error))


def test_theorem_5_7_of_proxskip():
    # The Laplacian of a ring of 6 has its positive eigenvalues from 1 to 4.
    p, gap = Simulation("decentralized-scaffnew").parameters["p"], 1 / 4
    assert p == pytest.approx((MU / (gap * L)) ** 0.5)

    def lyapunov(run):
        return square(run.clients.x - OPTIMUM) + dual_error(run, RING / 4) / (L * p) ** 2

    assert_rate_per_step(
        lambda seed: Simulation("decentralized-scaffnew", seed=seed), lyapunov, 1 - min(MU / L, p**2 * gap)
    )


def test_theorem_6_2_of_dualize_for_destroy():
    gamma, tau = 1 / L, 0.999 * L / 4

    def lyapunov(run):
        dual = gamma / tau * dual_error(run, RING) - gamma**2 * square(run.clients.h - GRADIENTS_AT_OPTIMUM)
        return square(run.clients.x - OPTIMUM) + (1 + tau * gamma) * dual

    assert_rate(lambda _: Simulation("destroy"), lyapunov, max(1 - gamma * MU, 1 / (1 + tau * gamma)), seeds=1)
