"""FedSMPM: Algorithm 2 of Condat, Gasanov and Richtarik, "The Stochastic Multi-Proximal Method" (2025).

The paper's h_i are the clients' functions, and its f is 0. Each round:

    server:    x_hat = prox_{gamma g}(x - gamma u)
    client i:  y_i = prox_{gamma eta_i f_i}(x_hat + gamma eta_i u_i)
               c_i = rand-k(y_i - x_hat), unscaled;   u_i -= c_i / (gamma eta_i)
    server:    x = rescale(sum c_i, x_hat, x), eq. (8);   u -= sum c_i / (n gamma eta_i)

Only a `schedule` can move a part f = (server_mu/2) |x|^2 from the clients to the server.
"""

import math
from collections.abc import Sequence

import numpy as np

from proxfed.algorithms.base import (
    ClientHalf,
    Coding,
    Method,
    Opening,
    Parameters,
    Problem,
    Proposal,
    Round,
    ServerHalf,
    Vectors,
)
from proxfed.algorithms.extensions import anderson, importance, schedule
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import independent_rand_k
from proxfed.models.local import LocalObjective
from proxfed.models.penalty import Penalty
from proxfed.models.proxes import Proxes
from proxfed.sampling.keyed import Purpose
from proxfed.sampling.participation import Participation


def tune(problem: Problem, given: Parameters) -> Parameters:
    """Theorem 5.1, with s the expected size of the cohort, and with Theorem 3.1's eta_i for unequal sampling."""
    n, d, L, mu = problem.n, problem.d, problem.L, problem.mu
    s = problem.participation.expected_size
    # The 1e-9 keeps a sum of probabilities such as 2.9999999999999996 from adding one to k.
    k = given.get("k", d if "anderson" in given else min(d, math.ceil(d / s - 1e-9)))
    chosen = {"probabilities": importance.probabilities(problem)} if "sampling" in given else {}
    problem = problem.sampled_as(chosen)
    p_empty = problem.participation.p_empty(k / d)
    gamma = given.get("stepsize", math.sqrt(k * s * (1 - p_empty) * problem.kappa / (d * n)) / L)
    if "anderson" in given:
        return anderson.checked(problem, {"stepsize": gamma, "k": k, "anderson": given["anderson"]})
    # With p_hat at its bound, the theorem's p_bar equals p_empty, and the numerator of eta_i is 1.
    eta = 1 / (n * problem.participation.p_tilde(k / d) * (1 - p_empty))
    if chosen and "stepsize" not in given:
        gamma = importance.stepsize(problem, k / d, eta, chosen["probabilities"])
    if "schedule" in given:
        chosen |= schedule.decreasing(problem, eta, p_empty)
    mu_hat = 2 * float(eta.min()) * mu * L / (L + mu)
    return {
        "stepsize": gamma,
        "k": k,
        "eta": float(eta[0]) if np.all(eta == eta[0]) else eta.tolist(),
        "p_hat": 1 / (1 + gamma * mu_hat),
        "p_empty": p_empty,
    } | chosen


def etas(problem: Problem, parameters: Parameters) -> Floats:
    """For every client."""
    return np.full(problem.n, parameters["eta"])


class Server(ServerHalf):
    state = ("x", "u", "t")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.u, self._eta = np.zeros(problem.d), etas(problem, parameters)
        # The rounds before the next.
        self.t = np.array(0)

    def x_hat(self) -> Floats:
        gamma, mu = schedule.stepsize_at(self.parameters, int(self.t)), self.parameters.get("server_mu", 0.0)
        return self.problem.g.prox((1 - gamma * mu) * self.x - gamma * self.u, gamma)

    def model(self) -> Floats:
        """Both points tend to x*, but only x_hat has exact zeros and respects the bounds."""
        return self.x if self.problem.g.is_zero else self.x_hat()

    def open(self, round: Round) -> Opening:
        self.t = np.array(round.draws.round - 1)
        return Opening(round.cohort, self.x_hat())

    def reply_lengths(self, round: Round) -> int:
        return int(self.parameters["k"])

    def close(self, round: Round, replies: Vectors) -> None:
        n, d, k = self.problem.n, self.problem.d, self.parameters["k"]
        x_hat, steps = self.x_hat(), schedule.stepsize_at(self.parameters, int(self.t)) * self._eta[round.present, None]
        kept = independent_rand_k(round.draws, round.present, k, d).ravel()
        c = np.reshape(replies, (len(round.present), k))
        senders = np.bincount(kept, minlength=d)
        moves = (senders > 0) | (round.draws.uniform(Purpose.RESCALE, d) < self.parameters["p_hat"])
        self.x = np.where(moves, x_hat + np.bincount(kept, c.ravel(), d) / np.maximum(senders, 1), self.x)
        self.u -= np.bincount(kept, (c / steps).ravel(), d) / n
        self.u[d - self.problem.buffers :] = 0
        self.t = np.array(round.draws.round)


class Clients(ClientHalf):
    """`x` holds the x_hat that each client last received, which each round replaces."""

    state, variates = ("u", "prox_memory"), "u"

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        super().__init__(problem, parameters, ids, f)
        self.u = np.zeros_like(self.x)
        self.prox_memory = np.stack([self.x, self.x], axis=1)
        self._eta = etas(problem, parameters)[ids]
        steps = schedule.stepsize_at(parameters, 0) * self._eta
        self._proxes = Proxes(f_i.prox(float(step), problem.x0) for f_i, step in zip(f, steps, strict=True))

    def propose(self, round: Round, rows: Ints) -> Proposal:
        kept = independent_rand_k(round.draws, self.ids[rows], self.parameters["k"], self.problem.d)
        steps = schedule.stepsize_at(self.parameters, round.draws.round - 1) * self._eta[rows, None]
        # Closed forms remember nothing, and copying their memory would take longer than they do.
        remembering = rows if self._proxes.need_memory or "schedule" in self.parameters else rows[:0]
        memory, v = self.prox_memory[remembering], self.u[rows]
        v *= steps
        v += self.x[rows]
        if "schedule" in self.parameters:
            # prox_{t (f_i - (mu/2) |x|^2)}(v) = prox_{s t f_i}(s v), with s = 1 / (1 - t mu).
            stretch = 1 / (1 - steps * self.parameters["server_mu"])
            each = zip(rows, (stretch * steps).ravel(), memory[:, 1], strict=True)
            proxes = Proxes(self.f[row].prox(float(step), anchor) for row, step, anchor in each)
            y = proxes(np.arange(len(rows)), stretch * v, kept, memory)
        else:
            y = self._proxes(rows, v, kept, memory)

        def commit(c: Vectors, _: Floats) -> None:
            self.u[rows[:, None], kept] -= np.asarray(c) / steps
            self.prox_memory[remembering] = memory

        return Proposal(y - self.x[rows[:, None], kept], 1, commit)


def server(problem: Problem, parameters: Parameters) -> ServerHalf:
    return (anderson.Server if "anderson" in parameters else Server)(problem, parameters)


def client(problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> ClientHalf:
    return (anderson.Clients if "anderson" in parameters else Clients)(problem, parameters, ids, f)


def coding(problem: Problem, parameters: Parameters) -> Coding:
    return Coding(down="change" if "anderson" in parameters else "model", up="change")


def objection(participation: Participation, g: Penalty, given: Parameters) -> str | None:
    if "anderson" in given and not participation.everyone:
        return "takes algorithm.anderson only with everyone in each round; remove it, or `participation`"
    for key in ("stepsize", "anderson"):
        if "schedule" in given and key in given:
            return f"takes its stepsizes from algorithm.schedule; remove that, or algorithm.{key}"
    return None


METHOD = Method(
    name="fedsmpm",
    summary="local prox steps; independent rand-k compresses the uplink",
    keys=("stepsize", "k", "anderson", "sampling", "schedule"),
    tune=tune,
    server=server,
    client=client,
    takes_networks=True,
    proximal=True,
    takes_batches=False,
    takes_cohort=True,
    takes_probabilities=True,
    takes_penalty=True,
    coding=coding,
    takes_few_bits=True,
    objection=objection,
    # Theorem 5.1 holds for every positive stepsize.
    warning=lambda *_: None,
)
