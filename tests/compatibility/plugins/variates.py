"""A plug-in that uses the rest of the released interface: state at the clients, `receive`, `commit`, an aside."""

import numpy as np

from proxfed.plugins import ClientHalf, Coding, Method, Opening, Proposal, ServerHalf


class Server(ServerHalf):
    def open(self, round):
        return Opening(round.cohort, self.x, np.array([0.5]))

    def opened(self, vector):
        assert np.shape(vector)[-1] == self.problem.d

    def reply_lengths(self, round):
        return [self.problem.d] * len(round.present)

    def close(self, round, replies):
        if not len(replies):
            return None
        self.x = np.mean(replies, axis=0)
        return self.x


class Clients(ClientHalf):
    state, variates = ("x", "h", "openings"), "h"

    def __init__(self, problem, parameters, ids, f):
        super().__init__(problem, parameters, ids, f)
        self.h, self.openings = np.zeros_like(self.x), np.zeros((len(ids), 1))

    def receive(self, rows, vector):
        super().receive(rows, vector)
        self.openings[rows] += 1

    def propose(self, round, rows):
        gamma, steps = self.parameters["stepsize"], 3

        def commit(sent, x):
            share = round.aside[0] * (1 + 1 / (1 + self.openings[rows]))
            self.h[rows] += share * (x - np.asarray(sent)) / (gamma * steps)

        return Proposal(self.descend(rows, self.h[rows], gamma, steps), steps, commit)


METHOD = Method(
    "variates",
    "local steps with control variates",
    ("stepsize",),
    lambda problem, given: {"stepsize": 0.5 / problem.L} | given,
    Server,
    Clients,
    coding=lambda *_: Coding(),
    takes_few_bits=True,
)
