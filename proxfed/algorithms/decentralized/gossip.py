"""Decentralized Scaffnew, Algorithm 3 of "ProxSkip"; and DESTROY, appendix C of "Dualize, Split, Randomize".

Each step is Scaffnew's, x_hat_i = x_i - gamma (grad f_i(x_i) - h_i). With probability p, neighbours then exchange:

    x_i = x_hat_i + w sum_{j ~ i} (x_hat_j - x_hat_i);   h_i += (p/gamma) (x_i - x_hat_i)

That is Algorithm 3 with tau = p/gamma and W = I - w Laplacian. With p = 1 it is DESTROY, whose a_i is -h_i and whose
tau is w/gamma. The server is a relay: it passes each x_hat_j on to j's neighbours, and keeps their mean as the model.
An edge with a silent end rests for the round, which keeps the sum of the h_i at zero.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from proxfed.algorithms.base import (
    Method,
    Parameters,
    Problem,
    Proposal,
    Round,
    ServerHalf,
    Vectors,
    is_shared,
)
from proxfed.algorithms.baselines.control_variates import VariateClients
from proxfed.algorithms.decentralized import graphs
from proxfed.arrays import Floats, Ints
from proxfed.models.penalty import Penalty
from proxfed.sampling.participation import Participation

# DESTROY's theorems need gamma tau |Laplacian| < 1. This is the value of its paper's experiments.
_STRICTLY_BELOW_ONE = 0.999


def tune(problem: Problem, given: Parameters, skips: bool) -> Parameters:
    graph = given.get("graph", "ring")
    least, largest = graphs.laplacian_range(graphs.edges(graph, problem), problem.n)
    gap = least / largest
    return {
        "stepsize": given.get("stepsize", 1 / problem.L),
        "p": given.get("p", min(1.0, 1 / math.sqrt(gap * problem.kappa))) if skips else 1.0,
        "graph": graph,
        "edge_weight": (1.0 if skips else _STRICTLY_BELOW_ONE) / largest,
        "spectral_gap": gap,
    }


class Relay(ServerHalf):
    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        edges = graphs.edges(parameters["graph"], problem)
        links = np.vstack([edges, edges[:, ::-1]])
        self._links = links[np.lexsort(links.T)]

    def links(self, round: Round) -> Ints:
        """By recipient, and then by sender."""
        if len(round.present) == self.problem.n:
            return self._links
        return np.asarray(self._links[np.isin(self._links, round.present).all(axis=1)])

    def reply_lengths(self, round: Round) -> int:
        return self.problem.d

    def close(self, round: Round, replies: Vectors) -> Vectors | None:
        if not len(replies):
            return None
        self.x = np.mean(replies, axis=0)
        senders, recipients = self.links(round).T
        passed_on = np.asarray(replies)[np.searchsorted(round.present, senders)]
        return [inbox.ravel() for inbox in np.split(passed_on, np.searchsorted(recipients, round.present[1:]))]


class Clients(VariateClients):
    def propose(self, round: Round, rows: Ints) -> Proposal:
        gamma, p, weight = (self.parameters[name] for name in ("stepsize", "p", "edge_weight"))
        steps = round.draws.local_steps(p)
        x_hat = self.descend(rows, self.h[rows], gamma, steps)

        def commit(sent: Vectors, answer: Floats) -> None:
            inboxes = [answer] * len(rows) if is_shared(answer) else answer
            for row, point, own, inbox in zip(rows, x_hat, sent, inboxes, strict=True):
                # From the decoded vectors, so that the two ends of an edge move by exact opposites.
                move = weight * np.sum(np.reshape(inbox, (-1, self.problem.d)) - own, axis=0)
                self.x[row] = point + move
                self.h[row] += p / gamma * move

        return Proposal(x_hat, steps, commit)


def objection(participation: Participation, g: Penalty, given: Parameters) -> str | None:
    return "needs at least 2 clients for a graph; gd can do with one" if participation.clients < 2 else None


SCAFFNEW = Method(
    name="decentralized-scaffnew",
    summary="Scaffnew on a graph: clients average with their neighbours",
    keys=("stepsize", "p", "graph"),
    tune=partial(tune, skips=True),
    server=Relay,
    client=Clients,
    objection=objection,
)
DESTROY = replace(
    SCAFFNEW,
    name="destroy",
    summary="on a graph, an exchange with the neighbours after every gradient step",
    keys=("stepsize", "graph"),
    tune=partial(tune, skips=False),
)
