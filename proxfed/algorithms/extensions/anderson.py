"""FedSMPM with Anderson acceleration. This is our own extension, and has no theorem.

With k = d and everyone present, a round is a step of Douglas-Rachford splitting. Its result is a point y_i of each
client, and the gradient u_i there. Both ends keep the results of the last m rounds, and start from a mix of them:

    server:    x_hat = prox_{gamma g}(mean (mix y_i - gamma mix u_i));   sends the weights, and x_hat - mix x_hat
    client i:  y_i = prox_{gamma f_i}(x_hat + gamma mix u_i);   sends c_i = y_i - x_hat;   u_i = mix u_i - c_i / gamma

The weights sum to 1 and minimise the mix of the results' residuals, which are the y_i less the x_hat that they lead to.
The server also adapts gamma. Without weights, the mix is the last result, gamma is the theorem's, and the round is
FedSMPM's. `safeguard` says when to do without.
"""

from collections.abc import Sequence

import numpy as np

from proxfed.algorithms.base import ClientHalf, Opening, Parameters, Problem, Proposal, Round, ServerHalf, Vectors
from proxfed.algorithms.extensions.mixing import best_weights, mix
from proxfed.algorithms.extensions.safeguard import Safeguard
from proxfed.arrays import Floats, Ints
from proxfed.errors import InputError
from proxfed.models.local import LocalObjective
from proxfed.models.proxes import Proxes

# gamma is the theorem's stepsize times a power of two, which crosses any wire exactly.
_FIRST_FACTOR, _LEAST_FACTOR, _MOST_FACTOR = 2.0, 0.25, 8.0
# In the residuals that the weights minimise, the mean gradient counts this much more than the clients' disagreement.
_EMPHASIS = 2.0
# A client keeps two vectors for each result, and a worker's whole state must fit one frame of 2 GiB.
MOST_REMEMBERED_VALUES = 60_000_000


def checked(problem: Problem, parameters: Parameters) -> Parameters:
    if parameters["k"] != problem.d:
        raise InputError("algorithm.anderson needs every coordinate; remove algorithm.k, or set it to 'all'")
    if parameters["anderson"] * problem.n * problem.d > MOST_REMEMBERED_VALUES:
        raise InputError(
            f"algorithm.anderson: times the clients and the model's coordinates it may be {MOST_REMEMBERED_VALUES:,}; "
            f"use at most {MOST_REMEMBERED_VALUES // (problem.n * problem.d)}"
        )
    return parameters


class Server(ServerHalf):
    state = ("x", "y", "u", "x_hat", "spread", "usable", "aside", "guard")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        # The results, newest first: rounds x clients x coordinates.
        self.y = np.tile(problem.x0, (1, problem.n, 1))
        self.u, self.x_hat = np.zeros_like(self.y), self.y.copy()
        # The inner products of the results' y_i - mean y_i.
        self.spread = np.zeros((1, 1))
        # How many of the results may be mixed. The start is not a result.
        self.usable = np.zeros((), dtype=np.int64)
        # For the next round: gamma over the theorem's, and the weights of all results but the newest.
        self.aside = np.empty(0)
        self.guard = Safeguard().as_array()

    def open(self, round: Round) -> Opening:
        self._x_hat = mix(self.x_hat, self.aside[1:])
        return Opening(round.cohort, self.x - self._x_hat, self.aside)

    def opened(self, change: Vectors) -> None:
        self._x_hat += change

    def reply_lengths(self, round: Round) -> int:
        return self.problem.d

    def close(self, round: Round, replies: Vectors) -> None:
        if not len(replies):
            return
        present, weights, gamma = round.present, self.aside[1:], stepsize(self.parameters, self.aside)
        y, u, x_hat = self.y[0].copy(), self.u[0].copy(), self.x_hat[0].copy()
        x_hat[present] = self._x_hat[present]
        y[present] = x_hat[present] + replies
        u[present] = mix(self.u, weights)[present] - np.asarray(replies) / gamma
        self._remember(y, u, x_hat)
        if len(present) < self.problem.n:
            self.usable[()], self.aside = 0, np.empty(0)
            self.x = self._lead(y[present].mean(axis=0), u.mean(axis=0), self.parameters["stepsize"])
            return
        self.usable[()] = min(int(self.usable) + 1, len(self.y))
        mean_y, mean_u = self.y.mean(axis=1), self.u.mean(axis=1)
        self.aside = self._plan(mean_y, mean_u)
        weights, gamma = self.aside[1:], stepsize(self.parameters, self.aside)
        self.x = self._lead(mix(mean_y, weights), mix(mean_u, weights), gamma)

    def _plan(self, mean_y: Floats, mean_u: Floats) -> Floats:
        base, count = self.parameters["stepsize"], int(self.usable)
        residuals, guard = np.sqrt(np.diag(self._gram(mean_y, mean_u, base))[:count]), Safeguard(*self.guard)
        verdict = guard.judge(residuals, self.parameters["anderson"])
        self.guard = guard.as_array()
        if verdict != "mix" or self.parameters["anderson"] == 1:
            self.usable[()], best = 0, int(np.argmin(residuals))
            return np.array([1.0, *(np.arange(1, best + 1) == best)]) if best else np.empty(0)
        factor = self._adapted(self.aside[0]) if count > 1 else _FIRST_FACTOR
        gram = self._gram(mean_y, mean_u, base * factor * _EMPHASIS)[:count, :count]
        return np.append(factor, best_weights(gram, self.problem.bits))

    def _adapted(self, factor: float) -> float:
        """Moves gamma towards the inverse of the curvature that the clients met in their last step."""
        moved = np.sqrt(np.sum((self.y[0] - self.y[1]) ** 2))
        expected = factor * self.parameters["stepsize"] * np.sqrt(np.sum((self.u[0] - self.u[1]) ** 2))
        if moved > 2 * expected:
            return min(2 * factor, _MOST_FACTOR)
        return max(factor / 2, _LEAST_FACTOR) if 2 * moved < expected else factor

    def _lead(self, y: Floats, u: Floats, gamma: float) -> Floats:
        return self.problem.g.prox(y - gamma * u, gamma)

    def _gram(self, mean_y: Floats, mean_u: Floats, gamma: float) -> Floats:
        shifts = np.array([y - self._lead(y, u, gamma) for y, u in zip(mean_y, mean_u, strict=True)])
        return np.asarray(self.spread + self.problem.n * np.einsum("jd,kd->jk", shifts, shifts))

    def _remember(self, y: Floats, u: Floats, x_hat: Floats) -> None:
        kept = self.parameters["anderson"]
        self.y, self.u, self.x_hat = (
            np.concatenate([new[None], old[: kept - 1]]) for new, old in ((y, self.y), (u, self.u), (x_hat, self.x_hat))
        )
        centred = self.y - self.y.mean(axis=1, keepdims=True)
        self.spread = np.pad(self.spread[: kept - 1, : kept - 1], (1, 0))
        self.spread[0] = self.spread[:, 0] = np.einsum("jnd,nd->j", centred, centred[0])


def stepsize(parameters: Parameters, aside: Floats) -> float:
    return float(parameters["stepsize"] * (aside[0] if len(aside) else 1.0))


class Clients(ClientHalf):
    """`x` holds the change of x_hat that each client last received."""

    state, variates = ("u", "earlier_u", "x_hat", "prox_memory"), "u"

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        super().__init__(problem, parameters, ids, f)
        m = parameters["anderson"]
        self.u, self.earlier_u = np.zeros_like(self.x), np.zeros((len(ids), m - 1, problem.d))
        self.x_hat = np.tile(problem.x0, (len(ids), m, 1))
        self.prox_memory = np.stack([self.x, self.x], axis=1)
        self._gamma = 0.0
        self._use(parameters["stepsize"])

    def propose(self, round: Round, rows: Ints) -> Proposal:
        weights, gamma = round.aside[1:], stepsize(self.parameters, round.aside)
        self._use(gamma)
        all_u = np.concatenate([self.u[rows, None], self.earlier_u[rows]], axis=1)
        u = mix(all_u.swapaxes(0, 1), weights)
        x_hat, memory = mix(self.x_hat[rows].swapaxes(0, 1), weights) + self.x[rows], self.prox_memory[rows]
        y = self._proxes(rows, x_hat + gamma * u, np.tile(np.arange(self.problem.d), (len(rows), 1)), memory)

        def commit(c: Vectors, _: Floats) -> None:
            self.u[rows], self.earlier_u[rows] = u - np.asarray(c) / gamma, all_u[:, :-1]
            self.x_hat[rows] = np.concatenate([x_hat[:, None], self.x_hat[rows, :-1]], axis=1)
            self.prox_memory[rows] = memory

        return Proposal(y - x_hat, 1, commit)

    def _use(self, gamma: float) -> None:
        if gamma != self._gamma:
            self._gamma, self._proxes = gamma, Proxes(f_i.prox(gamma, self.problem.x0) for f_i in self.f)
