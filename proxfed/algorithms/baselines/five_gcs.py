"""5GCS and 5GCS-CC: Grudzien, Malinovsky and Richtarik (AISTATS 2023, and arXiv:2306.03240).

The server takes over (mu/2) |x|^2, and leaves F_i = f_i - (mu/2) |x|^2. Here F_i, h_i and tau are n times the papers'
F_i, u_i and tau. C_i is rand-k, of variance omega; 5GCS is the case k = d.

    server:    z = (x - gamma h) / (1 + gamma mu)
    client i:  y_i = z;   K times y_i -= (grad F_i(y_i) + tau (y_i - z) - h_i) / (L - mu + tau)
               m_i = C_i(grad F_i(y_i) - h_i);   h_i += m_i / (1 + omega)
    server:    x = z - gamma mean m_i;   h += sum m_i / (n (1 + omega))
"""

import math
from dataclasses import replace

import numpy as np

from proxfed.algorithms.base import Coding, Method, Opening, Parameters, Problem, Proposal, Round, Vectors
from proxfed.algorithms.baselines.control_variates import MeanVariateServer, VariateClients, rand_k_variance
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import in_place, kept_values


def tune(problem: Problem, given: Parameters) -> Parameters:
    n, c, L = problem.n, problem.participation.expected_size, problem.L
    k, omega = rand_k_variance(problem, given)
    best_tau = 8 / 3 * L * math.sqrt(n * (1 + omega) / (problem.kappa * (c + omega)))
    gamma = given.get("stepsize", 1 / (2 * best_tau * (1 + omega / c)))
    tau = 1 / (2 * gamma * (1 + omega / c))
    K = given.get("local_steps", _enough_steps(problem, tau))
    return {"stepsize": gamma, "local_steps": K, "k": k, "tau": tau}


def _enough_steps(problem: Problem, tau: float) -> int:
    return math.ceil(min(2 * (1 + problem.L / tau) * math.log(4 * problem.kappa), 1e9)) if tau else 10**9


def warning(problem: Problem, parameters: Parameters) -> str | None:
    K, least = parameters["local_steps"], _enough_steps(problem, parameters["tau"])
    return None if least <= K else f"algorithm.local_steps is {K}, and convergence is proven only from {least}"


class Server(MeanVariateServer):
    def open(self, round: Round) -> Opening:
        return Opening(round.cohort, self._z())

    def reply_lengths(self, round: Round) -> int:
        return int(self.parameters["k"])

    def close(self, round: Round, replies: Vectors) -> None:
        if len(replies):
            d, gamma, k = self.problem.d, self.parameters["stepsize"], self.parameters["k"]
            changes = in_place(round.draws, round.present, d, np.asarray(replies))
            self.x = self._z() - gamma * d / k * changes.mean(axis=0)
            self.learn(changes)

    def _z(self) -> Floats:
        gamma: float = self.parameters["stepsize"]
        return (self.x - gamma * self.h) / (1 + gamma * self.problem.mu)


class Clients(VariateClients):
    def propose(self, round: Round, rows: Ints) -> Proposal:
        L, mu, ids = self.problem.L, self.problem.mu, self.ids[rows]
        tau, K, k = (self.parameters[name] for name in ("tau", "local_steps", "k"))
        y = self.descend_with_ridge(rows, self.h[rows] + tau * self.x[rows], tau - mu, 1 / (L - mu + tau), K)
        gradients = np.array([self.f[row].gradient(y_i) for row, y_i in zip(rows, y, strict=True)]) - mu * y

        def commit(sent: Vectors, _: Floats) -> None:
            self.h[rows] += in_place(round.draws, ids, self.problem.d, np.asarray(sent))

        return Proposal(kept_values(round.draws, ids, k, gradients - self.h[rows]), K + 1, commit)


COMPRESSED = Method(
    name="5gcs-cc",
    summary="5GCS; independent rand-k compresses the uplink",
    keys=("stepsize", "local_steps", "k"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_cohort=True,
    coding=lambda *_: Coding(up="change"),
    takes_few_bits=True,
    warning=warning,
)
PLAIN = replace(
    COMPRESSED,
    name="5gcs",
    summary="local gradient steps that approximate a prox",
    keys=("stepsize", "local_steps"),
    tune=lambda problem, given: tune(problem, given | {"k": problem.d}),
)
