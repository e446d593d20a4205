"""TAMUNA: Condat, Agarsky, Malinovsky and Richtarik (arXiv:2302.09832).

Each round has a cohort of c clients, one K ~ Geometric(p), and a mask q that gives each coordinate to s of them:

    client i:  y_i = x;   K times y_i -= gamma (grad f_i(y_i) - h_i);   sends y_i where q_i = 1
    server:    x = (1/s) sum q_i y_i,  sent to this cohort and the next
    client i:  h_i += (p chi / gamma) q_i (x - y_i)
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proxfed.algorithms.base import (
    ClientHalf,
    Coding,
    Method,
    Parameters,
    Problem,
    Proposal,
    Round,
    SharedModelServer,
    Vectors,
    gradient_stepsize_warning,
)
from proxfed.arrays import Floats, Ints
from proxfed.compressors.permutation import permutation_mask
from proxfed.models.local import LocalObjective
from proxfed.models.penalty import Penalty
from proxfed.sampling.participation import Participation


def cohort_size(participation: Participation) -> int:
    return int(participation.expected_size)


def largest_chi(n: int, s: int) -> float:
    return n * (s - 1) / (s * (n - 1))


def tune(problem: Problem, given: Parameters) -> Parameters:
    n, L, kappa = problem.n, problem.L, problem.kappa
    s = given.get("s", max(2, cohort_size(problem.participation) // problem.d))
    return {
        "stepsize": given.get("stepsize", 2 / (L + L / kappa)),
        "p": given.get("p", min(1.0, math.sqrt(n / (s * kappa)))),
        "s": s,
        "chi": given.get("chi", largest_chi(n, s)),
    }


class Server(SharedModelServer):
    state = ("x", "informed")

    def reply_lengths(self, round: Round) -> list[int]:
        return [len(q_i) for q_i in self._mask(round)]

    def close(self, round: Round, replies: Vectors) -> Floats | None:
        if not len(replies):
            return None
        q, d = np.concatenate(self._mask(round)), self.problem.d
        # Each coordinate has s senders, unless some dropped out.
        senders = np.bincount(q, minlength=d)
        self.x = np.where(senders > 0, np.bincount(q, np.concatenate(replies), d) / np.maximum(senders, 1), self.x)
        self.informed = round.present
        return self.x

    def _mask(self, round: Round) -> list[Ints]:
        return permutation_mask(round.draws, round.cohort, round.present, self.parameters["s"], self.problem.d)


class Clients(ClientHalf):
    state, variates = ("x", "h"), "h"

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        super().__init__(problem, parameters, ids, f)
        self.h = np.zeros_like(self.x)

    def propose(self, round: Round, rows: Ints) -> Proposal:
        gamma, p, s, chi = (self.parameters[name] for name in ("stepsize", "p", "s", "chi"))
        steps = round.draws.local_steps(p)
        q = permutation_mask(round.draws, round.cohort, self.ids[rows], s, self.problem.d)
        y = self.descend(rows, self.h[rows], gamma, steps)

        def commit(sent: Vectors, x: Floats) -> None:
            # This must be the x of this very round: with a later one the h_i would no longer sum to zero.
            self.x[rows] = x
            for row, q_i, y_i in zip(rows, q, sent, strict=True):
                self.h[row, q_i] += p * chi / gamma * (self.x[row, q_i] - y_i)

        return Proposal([y_i[q_i] for y_i, q_i in zip(y, q, strict=True)], steps, commit)


def coding(problem: Problem, parameters: Parameters) -> Coding:
    def mask(round: Round, clients: Ints) -> list[Ints]:
        return permutation_mask(round.draws, round.cohort, clients, parameters["s"], problem.d)

    return Coding(replied_at=mask)


def objection(participation: Participation, g: Penalty, given: Parameters) -> str | None:
    c = cohort_size(participation)
    if c < 2:
        return "needs at least 2 clients in each round; fedsmpm can do with one"
    if not 2 <= given.get("s", 2) <= c:
        return f"needs algorithm.s between 2 and the {c} clients of a round, not {given['s']}"
    return None


def warning(problem: Problem, parameters: Parameters) -> str | None:
    chi, limit = parameters["chi"], largest_chi(problem.n, parameters["s"])
    if chi > limit:
        return f"algorithm.chi is {chi:.4g}, and convergence is proven only up to n(s-1)/(s(n-1)) = {limit:.4g}"
    return gradient_stepsize_warning(problem, parameters)


METHOD = Method(
    name="tamuna",
    summary="local gradient steps; a shared mask compresses the uplink",
    keys=("stepsize", "p", "s", "chi"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_networks=True,
    takes_cohort=True,
    takes_probabilities=False,
    takes_penalty=False,
    coding=coding,
    takes_few_bits=True,
    objection=objection,
    warning=warning,
)
# Condat, Agarsky and Richtarik (arXiv:2210.13277), whose eta is chi.
COMPRESSED_SCAFFNEW = replace(
    METHOD, name="compressed-scaffnew", summary="TAMUNA with everyone in each round", takes_cohort=False
)
