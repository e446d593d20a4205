"""LoCoDL: Condat, Maranjyan and Richtarik (ICLR 2025).

It solves mean (f_i - G) + G, with G = (mu/4) |x|^2. Everybody keeps the same model y and variate v for G.

    each step:  x_i -= gamma (grad (f_i - G)(x_i) - h_i);   y -= gamma (grad G(y) - v)
    on a coin:  client i sends e_i = C_i(x_i - y), with C_i rand-k;   the server returns e = sum e_i / (2n)
                x_i = (1 - rho) x_i + rho (y + e);   y += rho e;   h_i += lambda (e - e_i);   v += lambda e

If only c clients answer, dividing by n + c in place of 2n keeps mean h_i + v = 0. The others are sent y and v later.
"""

import math
from collections.abc import Sequence

import numpy as np

from proxfed.algorithms.base import Method, Opening, Parameters, Problem, Proposal, Round, SharedModelServer, Vectors
from proxfed.algorithms.baselines.control_variates import VariateClients, rand_k_variance
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import in_place, kept_values
from proxfed.models.local import LocalObjective


def tune(problem: Problem, given: Parameters) -> Parameters:
    k, omega = rand_k_variance(problem, given)
    rho, kappa = 1 / (1 + omega / problem.n), problem.kappa
    gamma = given.get("stepsize", 2 / (problem.L + problem.L / kappa))
    # After the split, the condition number is 2 kappa - 1.
    p = given.get("p", min(1.0, math.sqrt((1 + omega) / (rho * (2 * kappa - 1)))))
    return {"stepsize": gamma, "p": p, "k": k, "rho": rho, "lambda": p * rho / (gamma * (1 + 2 * omega))}


def _descend_on_g(y: Floats, v: Floats, mu: float, gamma: float, steps: int) -> Floats:
    for _ in range(steps):
        y = y - gamma * (mu / 2 * y - v)
    return y


class Server(SharedModelServer):
    """Its `x` is the paper's y."""

    state = ("x", "v", "informed")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.v = np.zeros(problem.d)

    def open(self, round: Round) -> Opening | None:
        opening = super().open(round)
        return opening and opening._replace(vector=np.concatenate([self.x, self.v]))

    def reply_lengths(self, round: Round) -> int:
        return int(self.parameters["k"])

    def close(self, round: Round, replies: Vectors) -> Floats | None:
        if not len(replies):
            return None
        n, d, parameters = self.problem.n, self.problem.d, self.parameters
        e_i = d / parameters["k"] * in_place(round.draws, round.present, d, np.asarray(replies))
        e: Floats = e_i.sum(axis=0) / (n + len(replies))
        steps = round.draws.local_steps(parameters["p"])
        self.x = _descend_on_g(self.x, self.v, self.problem.mu, parameters["stepsize"], steps) + parameters["rho"] * e
        self.v = self.v + parameters["lambda"] * e
        self.informed = round.present
        return e


class Clients(VariateClients):
    state = ("x", "h", "y", "v")

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        super().__init__(problem, parameters, ids, f)
        self.y, self.v = self.x.copy(), np.zeros_like(self.x)

    def receive(self, rows: Ints, vector: Vectors) -> None:
        self.y[rows], self.v[rows] = np.reshape(vector, (2, self.problem.d))

    def propose(self, round: Round, rows: Ints) -> Proposal:
        gamma, p, k, rho, lam = (self.parameters[name] for name in ("stepsize", "p", "k", "rho", "lambda"))
        d, mu, ids, steps = self.problem.d, self.problem.mu, self.ids[rows], round.draws.local_steps(p)
        x = self.descend_with_ridge(rows, self.h[rows], -mu / 2, gamma, steps)
        y = _descend_on_g(self.y[rows], self.v[rows], mu, gamma, steps)

        def commit(sent: Vectors, e: Floats) -> None:
            self.x[rows], self.y[rows] = (1 - rho) * x + rho * (y + e), y + rho * e
            self.h[rows] += lam * (e - d / k * in_place(round.draws, ids, d, np.asarray(sent)))
            self.v[rows] += lam * e

        return Proposal(kept_values(round.draws, ids, k, x - y), steps, commit)


METHOD = Method(
    name="locodl",
    summary="local gradient steps; independent rand-k compresses the uplink",
    keys=("stepsize", "p", "k"),
    tune=tune,
    server=Server,
    client=Clients,
)
