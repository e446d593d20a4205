"""Scaffnew: Algorithm 2 of Mishchenko, Malinovsky, Stich and Richtarik, "ProxSkip" (ICML 2022).

At each step, client i moves to x_hat_i = x_i - gamma (grad f_i(x_i) - h_i). With probability p the clients then
communicate:

    x = prox_{(gamma/p) g}(mean x_hat_i - (gamma/p) h),   h_i += (p/gamma) (x - x_hat_i),   x_i = x,

where h is the mean of the h_i, which is 0 when g = 0. With a cohort of c clients the method is TAMUNA with s = c.
"""

import math
from collections.abc import Sequence

import numpy as np

from proxfed.algorithms import tamuna
from proxfed.algorithms.base import (
    ClientHalf,
    Coding,
    Method,
    Parameters,
    Problem,
    Proposal,
    Round,
    ServerHalf,
    SharedModelServer,
    Vectors,
)
from proxfed.arrays import Floats, Ints
from proxfed.models.local import LocalObjective
from proxfed.models.penalty import Penalty
from proxfed.sampling.participation import Participation


def tune(problem: Problem, given: Parameters) -> Parameters:
    given = {"stepsize": 1 / problem.L} | given
    if not problem.participation.everyone:
        return tamuna.tune(problem, given | {"s": tamuna.cohort_size(problem.participation)})
    return {"stepsize": given["stepsize"], "p": given.get("p", 1 / math.sqrt(problem.kappa))}


class Server(SharedModelServer):
    state = ("x", "h", "informed")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.h = np.zeros(problem.d)

    def reply_lengths(self, round: Round) -> int:
        return self.problem.d

    def close(self, round: Round, replies: Vectors) -> Floats | None:
        if not len(replies):
            return None
        t = self.parameters["stepsize"] / self.parameters["p"]
        mean = np.mean(replies, axis=0)
        self.x = self.problem.g.prox(mean - t * self.h, t)
        self.h += len(replies) / self.problem.n * (self.x - mean) / t
        self.informed = round.present
        return self.x


class Clients(ClientHalf):
    state, variates = ("x", "h"), "h"

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        super().__init__(problem, parameters, ids, f)
        self.h = np.zeros_like(self.x)

    def propose(self, round: Round, rows: Ints) -> Proposal:
        gamma, p = self.parameters["stepsize"], self.parameters["p"]
        steps = round.draws.local_steps(p)

        def commit(x_hat: Vectors, x: Floats) -> None:
            change = x - np.asarray(x_hat)
            change *= p / gamma
            self.h[rows] += change
            self.x[rows] = x

        return Proposal(self.descend(rows, self.h[rows], gamma, steps), steps, commit)


def server(problem: Problem, parameters: Parameters) -> ServerHalf:
    return (Server if problem.participation.everyone else tamuna.Server)(problem, parameters)


def client(problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> ClientHalf:
    return (Clients if problem.participation.everyone else tamuna.Clients)(problem, parameters, ids, f)


def coding(problem: Problem, parameters: Parameters) -> Coding:
    return Coding() if problem.participation.everyone else tamuna.coding(problem, parameters)


def objection(participation: Participation, g: Penalty, given: Parameters) -> str | None:
    if participation.everyone:
        return None
    if not g.is_zero:
        return "cannot take participation.size together with model.l1 or model.bounds; fedsmpm can"
    return tamuna.objection(participation, g, given)


METHOD = Method(
    name="scaffnew",
    summary="local gradient steps, with communication skipped at random",
    keys=("stepsize", "p"),
    tune=tune,
    server=server,
    client=client,
    takes_networks=True,
    takes_cohort=True,
    takes_probabilities=False,
    takes_penalty=True,
    coding=coding,
    takes_few_bits=True,
    objection=objection,
)
