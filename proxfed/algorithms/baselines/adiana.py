"""ADIANA: Li, Kovalev, Qian and Richtarik (ICML 2020). The paper's eta is `stepsize`, and its w the anchor.

server:    x = theta z + anchor / 2 + (1/2 - theta) y;   sends x, and the anchor when it has changed
client i:  m_i = C_i(grad f_i(x) - h_i);   m'_i = C_i(grad f_i(anchor) - h_i);   h_i += m'_i / (1 + omega)
server:    with probability p, anchor = y;   y = prox_{eta g}(x - eta (h + mean m_i))
           z = (1 - gamma mu) z + gamma mu x + (gamma / eta) (y - x)
"""

import math
from collections.abc import Sequence

import numpy as np

from proxfed.algorithms.base import Method, Opening, Parameters, Problem, Proposal, Round, Vectors
from proxfed.algorithms.baselines.control_variates import rand_k_variance, warning_above_default
from proxfed.algorithms.baselines.gradient_differences import DifferenceClients, DifferenceServer
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import in_place, kept_values
from proxfed.models.local import LocalObjective
from proxfed.sampling.keyed import Purpose


def tune(problem: Problem, given: Parameters) -> Parameters:
    """Theorem 4, and its limit for omega = 0."""
    n, L, mu = problem.n, problem.L, problem.L / problem.kappa
    k, omega = rand_k_variance(problem, given)
    p, eta = 1.0, 1 / (2 * L)
    if omega:
        p = min(1.0, max(1.0, math.sqrt(n / (32 * omega)) - 1) / (2 * (1 + omega)))
        eta = min(eta, n / (64 * omega * (2 * p * (1 + omega) + 1) ** 2 * L))
    eta = given.get("stepsize", eta)
    theta = min(0.25, math.sqrt(eta * mu / p))
    return {"stepsize": eta, "k": k, "anchor_probability": p, "theta": theta, "gamma": eta / (2 * (theta + eta * mu))}


class Server(DifferenceServer):
    """Its `point` is the paper's x, and its `x` the paper's z."""

    state = (*DifferenceServer.state, "y", "anchor", "anchor_is_new")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.y, self.anchor, self.anchor_is_new = self.x.copy(), self.x.copy(), np.array(False)

    def model(self) -> Floats:
        """The theorem bounds z, but only y has exact zeros and respects the bounds."""
        return self.x if self.problem.g.is_zero else self.y

    def open(self, round: Round) -> Opening:
        return Opening(round.cohort, np.concatenate([self.point, self.anchor]) if self.anchor_is_new else self.point)

    def reply_lengths(self, round: Round) -> int:
        return 2 * int(self.parameters["k"])

    def close(self, round: Round, replies: Vectors) -> None:
        self._coin = round.draws.uniform(Purpose.ANCHOR, 1)[0] < self.parameters["anchor_probability"]
        super().close(round, replies)

    def decompress(self, round: Round, replies: Floats) -> tuple[Floats, Floats]:
        d = self.problem.d
        at_point, at_anchor = (in_place(round.draws, round.present, d, half) for half in np.hsplit(replies, 2))
        return d / self.parameters["k"] * at_point, at_anchor

    def move(self, gradient: Floats) -> None:
        eta, theta, gamma = (self.parameters[name] for name in ("stepsize", "theta", "gamma"))
        self.anchor, self.anchor_is_new = self.y if self._coin else self.anchor, np.array(self._coin)
        self.y = self.problem.g.prox(self.point - eta * gradient, eta)
        self.x = self.x + gamma * self.problem.mu * (self.point - self.x) + gamma / eta * (self.y - self.point)
        self.point = theta * self.x + self.anchor / 2 + (0.5 - theta) * self.y


class Clients(DifferenceClients):
    state = ("h", "anchor")

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        super().__init__(problem, parameters, ids, f)
        self.anchor = self.x.copy()

    def receive(self, rows: Ints, vector: Vectors) -> None:
        self.x[rows], *anchor = np.reshape(vector, (-1, self.problem.d))
        if anchor:
            self.anchor[rows] = anchor[0]

    def propose(self, round: Round, rows: Ints) -> Proposal:
        ids, k = self.ids[rows], self.parameters["k"]
        halves = [kept_values(round.draws, ids, k, self.differences(rows, at)) for at in (self.x, self.anchor)]

        def commit(sent: Vectors, _: Floats) -> None:
            self.h[rows] += in_place(round.draws, ids, self.problem.d, np.asarray(sent)[:, k:])

        return Proposal(np.hstack(halves), 2, commit)


METHOD = Method(
    name="adiana",
    summary="DIANA with Nesterov's acceleration",
    keys=("stepsize", "k"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_batches=False,
    takes_penalty=True,
    warning=warning_above_default(tune),
)
