"""Distributed L-BFGS: Algorithms 7.4 and 7.5 of Nocedal and Wright, "Numerical Optimization" (2006).

Clients send f_i and its gradient at the server's point. Every point of the line search is thus a round. The search
tries step 1 first, and accepts a step that meets the strong Wolfe conditions.
"""

import math

import numpy as np

from proxfed.algorithms.base import ClientHalf, Coding, Method, Parameters, Problem, Proposal, Round
from proxfed.algorithms.baselines.gradient_aggregation import GatheringServer
from proxfed.arrays import Floats, Ints

_DECREASE, _CURVATURE = 1e-4, 0.9
# Below this share of f, a change of f may be rounding. Slopes then decide alone, as in Hager and Zhang's approximate
# Wolfe conditions (SIAM J. Optim. 2005).
_UNSEEN = 1e-10
_MOST_TRIALS = 20
_GROWTH = 4.0


def tune(problem: Problem, given: Parameters) -> Parameters:
    return {"memory": 30} | given


class Server(GatheringServer):
    state = (*GatheringServer.state, "value", "gradient", "moves", "changes", "direction", "trials")
    extra = 1

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        # f and its gradient at x. The gradient is empty before the first step.
        self.value, self.gradient = np.zeros(()), np.empty(0)
        # The book's s_k and y_k, oldest first.
        self.moves, self.changes = np.empty((0, problem.d)), np.empty((0, problem.d))
        self.direction = np.zeros(problem.d)
        # The steps tried along the direction, from 0 to the one that is out, each with its slope.
        self.trials = np.empty((0, 2))

    def step(self, mean: Floats) -> None:
        gradient, value = mean[:-1], float(mean[-1])
        if not len(self.gradient):
            return self._accept(value, gradient)
        first_slope, length = self.trials[0, 1], self.trials[-1, 0]
        slope, rise = _dot(gradient, self.direction), value - float(self.value)
        decreases = rise <= _DECREASE * length * first_slope or abs(rise) <= _UNSEEN * abs(value)
        if (decreases and abs(slope) <= -_CURVATURE * first_slope) or len(self.trials) > _MOST_TRIALS:
            return self._accept(value, gradient)
        # A step that does not decrease f enough is too long, whatever its slope.
        self.trials[-1, 1] = slope if decreases or slope > 0 else math.inf
        return self._try(self._next_length())

    def _accept(self, value: float, gradient: Floats) -> None:
        if len(self.gradient) and _dot(move := self.point - self.x, change := gradient - self.gradient) > 0:
            memory = self.parameters["memory"]
            self.moves = np.vstack([self.moves, move])[-memory:]
            self.changes = np.vstack([self.changes, change])[-memory:]
        self.x, self.value, self.gradient = self.point, np.array(value), gradient
        self.direction = -self._inverse_hessian_times(gradient)
        self.trials = np.array([[0.0, _dot(gradient, self.direction)]])
        self._try(1.0)

    def _try(self, length: float) -> None:
        self.trials = np.vstack([self.trials, [length, math.nan]])
        self.point = self.x + length * self.direction

    def _next_length(self) -> float:
        """Where the secant of the slopes crosses zero, kept inside the bracket."""
        short, long = ([tuple(each) for each in self.trials if (each[1] > 0) == rises] for rises in (False, True))
        if not long:
            return _GROWTH * float(self.trials[-1, 0])
        (low, low_slope), (high, high_slope) = max(short), min(long)
        return float(low + (high - low) * np.clip(low_slope / (low_slope - high_slope), 0.1, 0.9))

    def _inverse_hessian_times(self, q: Floats) -> Floats:
        if not len(self.moves):
            # A first step of length 1, as in SciPy; but near x* that would be far longer than convexity allows.
            return q / max(math.sqrt(_dot(q, q)), self.problem.L / self.problem.kappa)
        pairs, alphas = list(zip(self.moves, self.changes, strict=True)), []
        for s, y in reversed(pairs):
            alphas.append(_dot(s, q) / _dot(s, y))
            q = q - alphas[-1] * y
        r = q * (_dot(*pairs[-1]) / _dot(self.changes[-1], self.changes[-1]))
        for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
            r = r + (alpha - _dot(y, r) / _dot(s, y)) * s
        return np.asarray(r)


def _dot(a: Floats, b: Floats) -> np.float64:
    """Without BLAS, whose sums depend on its number of threads."""
    return np.float64(np.sum(a * b))


class Clients(ClientHalf):
    def propose(self, round: Round, rows: Ints) -> Proposal:
        return Proposal(
            [np.append(self.f[row].gradient(self.x[row]), self.f[row].value(self.x[row])) for row in rows], 1
        )


METHOD = Method(
    name="lbfgs",
    summary="L-BFGS with a Wolfe line search",
    keys=("memory",),
    tune=tune,
    server=Server,
    client=Clients,
    takes_batches=False,
    coding=lambda problem, _: Coding(repeated_length=problem.d + 1),
    warning=lambda *_: None,
)
