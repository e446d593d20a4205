"""Both halves of a method, wired together without a protocol, so that a test can see their state."""

import copy

import numpy as np
from scipy.linalg import block_diag

from proxfed.algorithms import registry
from proxfed.algorithms.base import Problem, Round
from proxfed.data.synthetic import random_quadratic
from proxfed.models.penalty import Penalty
from proxfed.models.quadratic import QuadraticObjective
from proxfed.sampling.keyed import Draws
from proxfed.sampling.participation import participation

N, D, L, MU = 6, 8, 20.0, 1.0
UNEQUAL = (0.1, 0.2, 0.3, 0.3, 0.5, 0.6)


def quadratics(n, d, L):
    """The functions of `data.synthetic` with seed 0."""
    return [QuadraticObjective(*random_quadratic(0, i, d, L, MU), L, MU) for i in range(n)]


def minimiser(functions):
    return np.linalg.solve(sum(f.A for f in functions), sum(f.b for f in functions))


F = quadratics(N, D, L)
OPTIMUM = minimiser(F)
GRADIENTS_AT_OPTIMUM = np.array([f.gradient(OPTIMUM) for f in F])


def gradients(points):
    """Each client's, at its own point or at one for all."""
    return np.array([f.gradient(x) for f, x in zip(F, np.broadcast_to(points, (N, D)), strict=True)])


def laplacian(edges):
    incidence = np.array([np.eye(N)[int(first)] - np.eye(N)[int(second)] for first, second in edges])
    return incidence.T @ incidence


def personal_optimum(functions, coupling):
    """A row per client, from the linear system that equation (22) of RandProx leads to."""
    n, d = len(functions), len(functions[0].b)
    matrix = block_diag(*(f.A for f in functions)) + coupling * np.kron(np.eye(n) - 1 / n, np.eye(d))
    return np.linalg.solve(matrix, np.concatenate([f.b for f in functions])).reshape(n, d)


class Simulation:
    def __init__(self, name, given=None, size=None, probabilities=(), g=None, seed=0, dropout=0.0, f=F):
        smoothness, sampling = tuple(f_i.curvature()[0] for f_i in f), participation(len(f), size, probabilities)
        problem = Problem(
            np.full(len(f[0].b), 10.0), max(smoothness), MU, sampling, g or Penalty(), dropout, smoothness=smoothness
        )
        method = registry.find(name)
        self.parameters = registry.tune(method, problem, given or {})
        self.problem = problem.sampled_as(self.parameters)
        self.server = method.server(self.problem, self.parameters)
        self.clients = method.client(self.problem, self.parameters, np.arange(len(f)), f)
        self.seed, self.rounds, self.steps = seed, 0, 0

    def propose(self):
        self.round = Round.drawn(Draws(self.seed, self.rounds + 1), self.problem)
        if opening := self.server.open(self.round):
            self.server.opened(opening.vector)
            self.clients.receive(opening.recipients, opening.vector)
            self.round = self.round._replace(aside=opening.aside)
        return self.clients.propose(self.round, self.round.present) if len(self.round.present) else None

    def play(self, rounds=1):
        for _ in range(rounds):
            proposal = self.propose()
            answer = self.server.close(self.round, list(proposal.replies) if proposal else [])
            if proposal:
                proposal.commit(proposal.replies, answer)
                self.steps += proposal.local_steps
            self.rounds += 1
        return self

    def client_state(self):
        return {name: copy.copy(value) for name, value in vars(self.clients).items() if isinstance(value, np.ndarray)}
