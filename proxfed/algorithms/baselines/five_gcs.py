"""5GCS and 5GCS-CC: Grudzien, Malinovsky and Richtarik (AISTATS 2023, and arXiv:2306.03240).

The server takes over (mu/2) |x|^2, and leaves F_i = f_i - (mu/2) |x|^2. Here F_i, h_i and tau are n times the papers'
F_i, u_i and tau. C_i is rand-k, of variance omega; 5GCS is the case k = d.

    server:    z = (x - gamma h) / (1 + gamma mu)
    client i:  y_i = z;   K times y_i -= (grad F_i(y_i) + tau (y_i - z) - h_i) / (L - mu + tau)
               m_i = C_i(grad F_i(y_i) - h_i);   h_i += m_i / (1 + omega)
    server:    x = z - gamma mean m_i;   h += sum m_i / (n (1 + omega))
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import Contribution, Sparse, Total
from proxfed.algorithms.base import Algorithm, Broadcast, Clients, Coding, Received, Sent, Update
from proxfed.algorithms.baselines.control_variates import ModelAndMean, Variate, rand_k_variance
from proxfed.algorithms.options import Coordinates, LocalStepOptions
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats
from proxfed.compressors.rand_k import RandK


@dataclass(frozen=True)
class Options(LocalStepOptions):
    k: Coordinates | None = None


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    local_steps: int
    k: int
    tau: float


def tune(problem: Problem, options: Options) -> Parameters:
    n, c, L = problem.n, problem.participation.expected_size, problem.L
    k, omega = rand_k_variance(problem, options.k)
    best_tau = 8 / 3 * L * math.sqrt(n * (1 + omega) / (problem.kappa * (c + omega)))
    gamma = options.stepsize or 1 / (2 * best_tau * (1 + omega / c))
    tau = 1 / (2 * gamma * (1 + omega / c))
    return Parameters(gamma, options.local_steps or _enough_steps(problem, tau), k, tau)


def _enough_steps(problem: Problem, tau: float) -> int:
    return math.ceil(min(2 * (1 + problem.L / tau) * math.log(4 * problem.kappa), 1e9)) if tau else 10**9


class FiveGcs(Algorithm[ModelAndMean, Variate]):
    parameters: Parameters
    coding = Coding(up="change")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self._rand_k = RandK(parameters.k, problem.d)

    def z(self, server: ModelAndMean) -> Floats:
        gamma = self.parameters.stepsize
        return (server.x - gamma * server.h) / (1 + gamma * self.problem.mu)

    def initial_server(self) -> ModelAndMean:
        return ModelAndMean(self.problem.x0, np.zeros(self.problem.d))

    def initial_client(self) -> Variate:
        return Variate(np.zeros(self.problem.d))

    def broadcast(self, server: ModelAndMean, round: Round) -> Broadcast:
        return Broadcast(round.cohort, self.z(server))

    def client_update(self, clients: Clients, state: Variate, received: Received, round: Round) -> Update[Variate]:
        L, mu, tau, K = self.problem.L, self.problem.mu, self.parameters.tau, self.parameters.local_steps
        z = received.vector
        y = clients.descend(z, state.h + tau * z, 1 / (L - mu + tau), K, ridge=tau - mu)
        differences = clients.gradients(y) - mu * y - state.h
        return Update(self._rand_k.compress(round.draws, clients.ids, differences), K + 1, state)

    def reply_lengths(self, round: Round) -> int:
        return self.parameters.k

    def contribution(self, sent: Sent) -> Contribution:
        return {"reply": Sparse(self._rand_k.independent(sent.round.draws, sent.clients), sent.matrix)}

    def server_update(self, server: ModelAndMean, total: Total, round: Round) -> None:
        if total.count:
            gamma, d, k = self.parameters.stepsize, self.problem.d, self.parameters.k
            server.x = self.z(server) - gamma * d / k * total.mean("reply")
            server.h += total["reply"] / self.problem.n

    def client_commit(self, state: Variate, sent: Sent, aggregate: Floats) -> Variate:
        return Variate(state.h + self._rand_k.in_place(sent.round.draws, sent.clients, sent.matrix))

    def warning(self) -> str | None:
        K, least = self.parameters.local_steps, _enough_steps(self.problem, self.parameters.tau)
        return None if least <= K else f"algorithm.local_steps is {K}, and convergence is proven only from {least}"


COMPRESSED: MethodSpec[Any] = MethodSpec(
    name="5gcs-cc",
    summary="5GCS; independent rand-k compresses the uplink",
    options=Options,
    tune=tune,
    algorithm=FiveGcs.create,
    takes_cohort=True,
    takes_few_bits=True,
)
PLAIN = replace(
    COMPRESSED,
    name="5gcs",
    summary="local gradient steps that approximate a prox",
    options=LocalStepOptions,
    tune=lambda problem, options: tune(problem, Options(**vars(options), k=problem.d)),
)
