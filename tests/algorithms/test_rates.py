"""The theorems' bounds E[Psi_t] <= rate^t Psi_0, with the mean over seeds for the expectation."""

import numpy as np
import pytest

from tests.algorithms.harness import GRADIENTS_AT_OPTIMUM, MU, OPTIMUM, UNEQUAL, D, L, N, Simulation

SEEDS, ROUNDS = 30, 100


def assert_rate(simulate, lyapunov, rate):
    runs = [simulate(seed) for seed in range(SEEDS)]
    start = lyapunov(runs[0])
    for t in range(10, ROUNDS + 1, 10):
        assert np.mean([lyapunov(run.play(10)) for run in runs]) <= rate**t * start
    # A method that merely stayed put would break the bound by far.
    assert rate**ROUNDS < 0.3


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
