"""A model per client: ProxSkip on equation (22) of Condat and Richtarik, "RandProx" (ICLR 2023),

    min mean_i f_i(x_i) + (lambda/2) |x_i - mean x_j|^2.

Each step is Scaffnew's, x_hat_i = x_i - gamma (grad f_i(x_i) - h_i). With probability p, and with t = gamma/p:

    client i sends v_i = x_hat_i - t h_i;   the server returns v = mean v_i
    x_i = v + (v_i - v) / (1 + t lambda);   h_i = (x_i - v_i) / t

The v_i differ even at the optimum, so a silent client's last v_i stays in the mean.
"""

import math

import numpy as np

from proxfed.algorithms.base import Method, Parameters, Problem, Proposal, Round, ServerHalf, Vectors
from proxfed.algorithms.baselines.control_variates import VariateClients
from proxfed.arrays import Floats, Ints


def tune(problem: Problem, given: Parameters) -> Parameters:
    """No theorem chooses lambda. The default is midway between mu, where clients go alone, and L, where they agree."""
    L, kappa = problem.L, problem.kappa
    coupling = given.get("coupling", L / math.sqrt(kappa))
    p = given.get("p", math.sqrt(min(1.0, max(coupling / L, 1 / kappa)) / kappa))
    return {"stepsize": given.get("stepsize", 1 / L), "p": p, "coupling": coupling}


def _prox(v: Floats, mean: Floats, parameters: Parameters) -> Floats:
    shrink: float = 1 + parameters["stepsize"] / parameters["p"] * parameters["coupling"]
    return mean + (v - mean) / shrink


class Server(ServerHalf):
    state = ("x", "v", "own")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.v, self.own = np.tile(problem.x0, (2, problem.n, 1))

    def personal_models(self) -> Floats:
        return np.asarray(self.own)

    def reply_lengths(self, round: Round) -> int:
        return self.problem.d

    def close(self, round: Round, replies: Vectors) -> Floats | None:
        if not len(replies):
            return None
        self.v[round.present] = replies
        mean: Floats = self.v.mean(axis=0)
        self.own[round.present] = _prox(self.v[round.present], mean, self.parameters)
        self.x = self.own.mean(axis=0)
        return mean


class Clients(VariateClients):
    def propose(self, round: Round, rows: Ints) -> Proposal:
        gamma, p = self.parameters["stepsize"], self.parameters["p"]
        steps = round.draws.local_steps(p)

        def commit(v: Vectors, mean: Floats) -> None:
            self.x[rows] = _prox(np.asarray(v), mean, self.parameters)
            self.h[rows] = p / gamma * (self.x[rows] - v)

        return Proposal(self.descend(rows, self.h[rows], gamma, steps) - gamma / p * self.h[rows], steps, commit)


METHOD = Method(
    name="personalized",
    summary="a model for each client, pulled towards their mean",
    keys=("stepsize", "p", "coupling"),
    tune=tune,
    server=Server,
    client=Clients,
    personal=True,
)
