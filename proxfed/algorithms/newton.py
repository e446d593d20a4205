"""Newton's method on summed Hessians, with the proximal step and the line search of Lee, Sun and Saunders, "Proximal
Newton-type methods for minimizing composite functions" (SIAM J. Optim. 2014).

    clients:  send f_i, its gradient and its Hessian at the server's point
    server:   p = argmin grad f(x) p + p hess f(x) p / 2 + g(x + p); the next point is x + t p

The length t is 1 until a point fails Armijo's test, so each point of the line search is a round. For a generalised
linear model this is iteratively reweighted least squares, and like that it may start from the labels themselves.
"""

import math
from dataclasses import dataclass

import numpy as np

from proxfed.aggregation.reductions import Reductions, Sum, Total
from proxfed.algorithms.base import Broadcast, Clients, Expectation, Received, Stateless, Update
from proxfed.algorithms.baselines.gradient_aggregation import AggregationState, PlainGradients
from proxfed.algorithms.newton_step import newton_step
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import EMPTY, Floats
from proxfed.errors import InputError

# A reply then has 16 MB.
MOST_COORDINATES = 2000
_DECREASE = 1e-4
# By the wire's bits, the relative error of a sum that has come over it.
_NOISE = {64: 1e-14, 32: 2e-7}
# A point at which f_i overflows is given this value, since a reply must be finite, even at 32 bits.
_OVERFLOW = 1e30
# A reply may have this relative error.
_CLEAR = 1e-4
# Newton's error is squared in each step. The norm that follows from that is trusted up to this factor.
_CAUTION = 10.0
# A model that promises to lower f by this many times its size is not believed.
_TOO_GOOD = 10.0


@dataclass(frozen=True)
class Options:
    pass


@dataclass(frozen=True)
class Parameters:
    # Whether f is quadratic, so that one step solves it.
    quadratic: bool | None = None


@dataclass
class ServerState(AggregationState):
    # f + g at x; infinite until a point has been accepted.
    value: float
    # The p at x and the t that is out.
    direction: Floats
    length: float
    # What the model's linear part and g promise for t = 1. It is the square of Newton's decrement where g = 0.
    decrease: float
    # What `expectation` returns, for `point`.
    expected_norm: float
    is_final: bool
    # At 32 bits a reply travels as its change from the last one, and has an error of about this size.
    blur: float = 0.0


def tune(problem: Problem, options: Options) -> Parameters:
    if problem.d > MOST_COORDINATES:
        raise InputError(
            f"algorithm.name: newton sends a matrix, and takes {MOST_COORDINATES:,} coordinates at most, not "
            f"{problem.d:,}; use auto or lbfgs"
        )
    return Parameters(problem.quadratic or None)


class Newton(PlainGradients[ServerState]):
    """A reply is the gradient, the value, whether the model is one made from the labels, and the Hessian's triangle."""

    parameters: Parameters

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        self._triangle, self._noise = np.triu_indices(problem.d), _NOISE.get(problem.bits, _NOISE[32])
        self.extra = 2 + len(self._triangle[0])
        super().__init__(problem, parameters)

    def initial_server(self) -> ServerState:
        start, zeros = vars(self.initial_aggregation()), self.problem.zeros()
        return ServerState(
            **start, value=math.inf, direction=zeros, length=0.0, decrease=0.0, expected_norm=math.inf, is_final=False
        )

    def broadcast(self, server: ServerState, round: Round) -> Broadcast:
        """With metadata, it asks for the start from the labels. A user's own x0 is presumably a better one."""
        from_labels = server.length == 0 and not (server.x.any() or self.parameters.quadratic)
        return super().broadcast(server, round)._replace(metadata=np.ones(1) if from_labels else EMPTY)

    @property
    def longest_reply(self) -> int:
        return self.problem.d + self.extra

    def client_update(self, clients: Clients, state: Stateless, received: Received, round: Round) -> Update[Stateless]:
        d, replies = self.problem.d, np.zeros((len(clients.ids), self.problem.d + self.extra))
        for reply, model in zip(
            replies, clients.quadratic_models(received.vector, len(received.metadata) > 0), strict=True
        ):
            reply[:] = np.r_[model.gradient, model.value, model.is_from_labels, model.hessian[self._triangle]]
            if not np.isfinite(reply).all() or (
                model.value > _OVERFLOW and (self.problem.bits < 64 or self.problem.groups)
            ):
                reply[:], reply[d] = 0, _OVERFLOW
        return Update(replies, 1, state)

    def reductions(self) -> Reductions:
        """A Hessian has the squares of the columns' units, which a narrower secure sum might not hold."""
        return {name: Sum(self.longest_reply, wide=True) for name in super().reductions()}

    def mean_gradient(self, total: Total) -> Floats:
        mean, d = total.mean("first replies"), self.problem.d
        return EMPTY if self._is_from_labels(mean) or self._overflows(mean) else mean[:d]

    def step(self, server: ServerState, mean: Floats, round: Round) -> None:
        d, g, size = self.problem.d, self.problem.g, float(np.abs(mean).max())
        blur, server.blur = server.blur, self._noise * size
        if self.problem.bits < 64 and blur > _CLEAR * size:
            # The same point is asked again.
            return None
        gradient, value = mean[:d], math.inf if self._overflows(mean) else float(mean[d]) + g.value(server.point)
        rise, unseen = value - server.value, 100 * self._noise * abs(server.value)
        if value == math.inf or rise > unseen - _DECREASE * server.length * server.decrease:
            return self._backtrack(server, rise, float(gradient @ server.direction))
        hessian = np.zeros((d, d))
        hessian[self._triangle] = hessian.T[self._triangle] = mean[d + 2 :]
        x, before, was_whole = server.point, server.decrease, server.length == 1
        if self._is_from_labels(mean):
            # It says nothing of f, so the next point is accepted whatever its value.
            server.direction = newton_step(x, gradient, hessian, g, self._noise)
            return self._try(server, 1.0)
        p = self._direction(x, value, gradient, hessian)
        server.x, server.direction, server.value = x, p, value
        server.decrease = g.value(x) - g.value(x + p) - float(gradient @ p)
        self._try(server, 1.0)
        fall = min(_CAUTION * abs(server.decrease) / before, 1.0) if was_whole and before > 0 else 1.0
        norm = float(np.linalg.norm(g.gradient_map(x, gradient, 1 / self.problem.L)))
        server.expected_norm = 0.0 if self.parameters.quadratic else norm * fall
        # Steps that f cannot tell apart, and that no longer shrink, are made of rounding errors.
        server.is_final = was_whole and abs(rise) <= unseen < math.inf and before / 2 <= abs(server.decrease) <= unseen
        return None

    def model(self, server: ServerState) -> Floats:
        """The point that is out, unless the line search has already refused one in this direction."""
        return server.point if server.length == 1 else server.x

    def expectation(self, server: ServerState) -> Expectation | None:
        return Expectation(server.expected_norm, server.is_final) if server.missing.all() else None

    def warning(self) -> None:
        """The line search needs no condition."""

    def server_vectors(self, rounds: float) -> float:
        """Sums in the making, the Hessian and its factor."""
        return 8 * self.problem.d

    def _direction(self, x: Floats, value: float, gradient: Floats, hessian: Floats) -> Floats:
        """Far out, the loss of most rows is straight, and the model's minimiser is nowhere or much too far away. Then a
        ridge keeps the step to about the size of x, as in Levenberg's method."""
        g, L = self.problem.g, self.problem.L
        p = newton_step(x, gradient, hessian, g, self._noise)
        if self.parameters.quadratic or not gradient.any():
            return p
        left = np.linalg.norm(g.gradient_map(x + p, gradient + hessian @ p, 1 / L))
        if left**2 <= self._noise * L * abs(value) and -(gradient @ p) <= _TOO_GOOD * max(abs(value), 1):
            return p
        ridge = 1 / (1 / L + np.linalg.norm(x) / np.linalg.norm(gradient))
        return newton_step(x, gradient, hessian + ridge * np.eye(len(x)), g, self._noise)

    def _backtrack(self, server: ServerState, rise: float, slope: float) -> None:
        """f + g has risen by so much at `point`, where f has this slope along the direction."""
        t, fall = server.length, server.length * server.decrease
        if not math.isfinite(rise):
            if t == 0:
                raise InputError("model.x0: the loss overflows there; start nearer to 0, or check the data's scale")
            return self._try(server, t / 10)
        parabola = float(np.clip(fall / (2 * (rise + fall)), 0.1, 0.5))
        # Far out a logistic loss is straight, and its least value is about where the two ends' tangents meet.
        tangents = (t * slope - rise) / (t * slope + fall) if t * slope > rise else parabola
        return self._try(server, t * min(parabola, max(tangents, 1e-6)))

    def _try(self, server: ServerState, length: float) -> None:
        server.length, server.expected_norm, server.is_final = length, math.inf, False
        # The prox with step 0 undoes any rounding across a bound.
        server.point = self.problem.g.prox(server.x + length * server.direction, 0.0)

    def _is_from_labels(self, mean: Floats) -> bool:
        return bool(mean[self.problem.d + 1] > 0.5)

    def _overflows(self, mean: Floats) -> bool:
        d = self.problem.d
        return bool(mean[d] > _OVERFLOW / (2 * self.problem.n) and mean[d] > 1e6 * np.abs(mean[d + 2 :]).max())


METHOD = MethodSpec(
    name="newton",
    summary="Newton's method on summed Hessians, with a line search",
    options=Options,
    tune=tune,
    algorithm=Newton.create,
    takes_penalty=True,
    takes_batches=False,
    takes_secure_sums=True,
    secure_bits=64,
    has_line_search=True,
)
