"""RandProx-FL: Algorithm 9 of Condat and Richtarik, "RandProx" (ICLR 2023).

At each step, client i moves to x_hat_i = x_i - gamma (grad f_i(x_i) + u_i). The random operator R, which all clients
share, is a coin of probability p times rand-k, scaled by 1 + omega = d / (k p). On the k coordinates that R keeps,
the paper's d_i is (1 + omega) (x_hat_i - x), so with t = gamma (1 + omega) its updates read

    x = prox_{t g}(mean x_hat_i + t u),   u_i += (x_hat_i - x) / t,   x_i = x,

and elsewhere x_i = x_hat_i. Here u is the mean of the u_i. It is 0 when g = 0, which is the paper's case; with g the
method is the paper's RandProx-FB, applied to g plus the consensus constraint.
"""

import math
from collections.abc import Sequence

import numpy as np

from proxfed.algorithms.base import (
    ClientHalf,
    Coding,
    Method,
    Parameters,
    Problem,
    Proposal,
    Round,
    ServerHalf,
    Vectors,
)
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import shared_rand_k
from proxfed.models.local import LocalObjective


def tune(problem: Problem, given: Parameters) -> Parameters:
    """Theorem 10's rate is best at 1 + omega = sqrt(kappa)."""
    d, p = problem.d, given.get("p", 1.0)
    k = given.get("k", min(d, math.ceil(d / (p * math.sqrt(problem.kappa)))))
    return {"stepsize": given.get("stepsize", 1 / problem.L), "p": p, "k": k, "omega": d / (k * p) - 1}


class Server(ServerHalf):
    """Its model is each coordinate's latest average."""

    state = ("x", "u")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.u = np.zeros(problem.d)

    def reply_lengths(self, round: Round) -> int:
        return int(self.parameters["k"])

    def close(self, round: Round, replies: Vectors) -> Floats | None:
        if not len(replies):
            return None
        t = self.parameters["stepsize"] * (1 + self.parameters["omega"])
        kept = shared_rand_k(round.draws, self.parameters["k"], self.problem.d)
        mean = np.mean(replies, axis=0)
        self.x[kept] = x = self.problem.g.prox(mean + t * self.u[kept], t, kept)
        self.u[kept] += len(replies) / self.problem.n * (mean - x) / t
        return x


class Clients(ClientHalf):
    state, variates = ("x", "u"), "u"

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        super().__init__(problem, parameters, ids, f)
        self.u = np.zeros_like(self.x)

    def propose(self, round: Round, rows: Ints) -> Proposal:
        gamma, omega = self.parameters["stepsize"], self.parameters["omega"]
        steps = round.draws.local_steps(self.parameters["p"])
        kept = shared_rand_k(round.draws, self.parameters["k"], self.problem.d)
        x_hat = self.descend(rows, -self.u[rows], gamma, steps)

        def commit(sent: Vectors, x: Floats) -> None:
            self.u[np.ix_(rows, kept)] += (np.asarray(sent) - x) / (gamma * (1 + omega))
            x_hat[:, kept] = x
            self.x[rows] = x_hat

        return Proposal(x_hat[:, kept], steps, commit)


def coding(problem: Problem, parameters: Parameters) -> Coding:
    def kept(round: Round) -> Ints:
        return shared_rand_k(round.draws, parameters["k"], problem.d)

    return Coding(replied_at=lambda round, clients: [kept(round)] * len(clients), answered_at=kept)


METHOD = Method(
    name="randprox-fl",
    summary="gradient steps; one shared rand-k compresses both directions",
    keys=("stepsize", "p", "k"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_networks=True,
    takes_cohort=False,
    takes_probabilities=False,
    takes_penalty=True,
    coding=coding,
    takes_few_bits=True,
)
