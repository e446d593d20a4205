"""What a federated method consists of: a rule for its parameters, a server half and a client half.

A round is a transaction:

    server.open -> clients.receive -> clients.propose -> server.close -> the proposal's commit

Neither half does I/O or counts anything. Every vector that a half is handed has been through the codec. Any part of
the cohort may fail to answer; those clients commit nothing, and `close` must then keep the method's invariants.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from proxfed.arrays import Floats, Ints
from proxfed.models.descents import Descents
from proxfed.models.local import LocalObjective
from proxfed.models.penalty import Penalty
from proxfed.sampling.keyed import Draws, Purpose
from proxfed.sampling.participation import Participation, participation

# Plain numbers and lists of them, by the names that users see in the config and the summary.
Parameters: TypeAlias = dict[str, Any]
# One vector per client, in client order: the rows of a matrix or, where lengths differ, a list.
Vectors: TypeAlias = Floats | Sequence[Floats]

# With mu = 0 the theorems allow any rate of communication and favour none, so the defaults assume this L / mu.
ASSUMED_CONDITION = 1e4
# The defaults assume no worse than this, which is a million local steps a round. Beyond it a round would never end.
WORST_CONDITION = 1e12

_NOTHING = np.empty(0)
_NO_LINKS = np.empty((0, 2), dtype=np.int64)


def is_shared(vectors: Vectors) -> bool:
    """Whether this is one vector for all, and not one for each."""
    return isinstance(vectors, np.ndarray) and vectors.ndim == 1


def lengths_of(vectors: Vectors) -> list[int]:
    return [vectors.shape[1]] * len(vectors) if isinstance(vectors, np.ndarray) else list(map(len, vectors))


def all_finite(vectors: Vectors) -> bool:
    values = vectors if isinstance(vectors, np.ndarray) or not vectors else np.concatenate(vectors)
    return bool(np.isfinite(values).all())


@dataclass(frozen=True)
class Problem:
    """min (1/n) sum f_i + g, as both ends know it. Every f_i is L-smooth and mu-strongly convex."""

    x0: Floats
    L: float
    mu: float
    participation: Participation
    g: Penalty
    # The simulated chance that a member of the cohort does not answer.
    dropout: float = 0.0
    # The precision of the wire.
    bits: int = 64
    # These are for `tune` and the server half, and do not reach the clients: each one's name and L_i, and the seed.
    names: tuple[str, ...] = ()
    smoothness: tuple[float, ...] = ()
    seed: int = 0
    # For the server half too: how many of the last coordinates are a network's buffers, which are only averaged.
    buffers: int = 0

    def sampled_as(self, parameters: Parameters) -> "Problem":
        """A method may choose each client's chance of taking part, as its parameter `probabilities`."""
        if "probabilities" not in parameters:
            return self
        return replace(self, participation=participation(self.n, None, tuple(parameters["probabilities"])))

    @property
    def n(self) -> int:
        return self.participation.clients

    @property
    def d(self) -> int:
        return len(self.x0)

    @property
    def kappa(self) -> float:
        return min(self.L / self.mu, WORST_CONDITION) if self.mu > 0 else ASSUMED_CONDITION


class Round(NamedTuple):
    draws: Draws
    cohort: Ints
    # The members of the cohort who answer. Only in `close` does it leave out those who were silent for too long.
    present: Ints
    # At a client, the aside of the opening that it has just received.
    aside: Floats = _NOTHING

    @classmethod
    def drawn(cls, draws: Draws, problem: Problem) -> "Round":
        present = cohort = problem.participation.draw(draws)
        if problem.dropout:
            present = cohort[draws.uniform(Purpose.DROPOUT, len(cohort)) >= problem.dropout]
        return cls(draws, cohort, present)


class Opening(NamedTuple):
    """What some members of the cohort need before they work."""

    # In ascending order.
    recipients: Ints
    # One for all of them, or a row for each.
    vector: Vectors
    # A few more numbers, for all of them. They travel as `short_floats`.
    aside: Floats = _NOTHING


class Proposal(NamedTuple):
    replies: Vectors
    local_steps: int
    # commit(sent, answer) changes the clients' state. It is called once the server has confirmed that it used the
    # replies, with those replies as the server decoded them and with what `close` returned (empty for None). That is
    # one vector or, where the clients decode different ones, a row for each.
    commit: Callable[[Vectors, Any], None] = lambda sent, answer: None


@dataclass(frozen=True)
class Coding:
    """What a method's vectors are, so that a wire of few bits can send each as a difference that tends to zero."""

    # A `model` tends to x*, and a `change` to zero. Openings and answers are of one kind, and have d values.
    down: Literal["model", "change"] = "model"
    up: Literal["model", "change"] = "model"
    # Given for replies that are neither, but have a limit and this length. Each is sent against the one before.
    repeated_length: int = 0
    # The coordinates of the model that these clients' replies hold, and that the answer holds, if not all.
    replied_at: Callable[[Round, Ints], Sequence[Ints]] | None = None
    answered_at: Callable[[Round], Ints] | None = None


class ServerHalf(ABC):
    # The arrays that a checkpoint must hold.
    state: ClassVar[tuple[str, ...]] = ("x",)

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        self.problem, self.parameters = problem, parameters
        self.x = problem.x0.copy()

    def model(self) -> Floats:
        return self.x

    def personal_models(self) -> Floats | None:
        """For a `personal` method, a row per client. `model` is then their mean."""
        return None

    def links(self, round: Round) -> Ints:
        """For a method on a graph, a row (sender, recipient) for each reply that `close` passes on to a neighbour."""
        return _NO_LINKS

    def open(self, round: Round) -> Opening | None:
        return None

    def opened(self, vector: Vectors) -> None:  # noqa: B027
        """Learn the opening as its recipients decode it."""

    @abstractmethod
    def reply_lengths(self, round: Round) -> int | Sequence[int]:
        """How many values each of those present must send."""

    @abstractmethod
    def close(self, round: Round, replies: Vectors) -> Vectors | None:
        """Take the replies of those present, if anybody is, into the model.

        What is returned goes to them: one vector for all, or one for each.
        """


class SharedModelServer(ServerHalf):
    """For methods whose clients start from the server's x, which `close` returns: who missed it is sent it first."""

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        # The clients that hold the present x.
        self.informed = np.arange(problem.n)

    def open(self, round: Round) -> Opening | None:
        if len(self.informed) == self.problem.n:
            return None
        return Opening(np.setdiff1d(round.cohort, self.informed, assume_unique=True), self.x)


class ClientHalf(ABC):
    """The clients of one worker. State has a row per client, and no row's arithmetic may depend on another row."""

    # The float arrays that a checkpoint must hold. Their order is part of the stored format.
    state: ClassVar[tuple[str, ...]] = ("x",)
    # Which of them holds the control variates. With these centred to mean zero, and all else as it is at the start, the
    # method must be in a valid state: that is how a run goes on after a client has left for good.
    variates: ClassVar[str | None] = None

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        self.problem, self.parameters, self.ids, self.f = problem, parameters, ids, f
        self.x, self._descents = np.tile(problem.x0, (len(ids), 1)), Descents(f)

    def receive(self, rows: Ints, vector: Vectors) -> None:
        """Take an opening: by default, the model to start from."""
        self.x[rows] = vector

    @abstractmethod
    def propose(self, round: Round, rows: Ints) -> Proposal:
        """Do the work of the clients in these rows, and leave their state as it is."""

    def descend(self, rows: Ints, shifts: Floats, stepsize: float, steps: int) -> Floats:
        """From each x_i, `steps` times x -= stepsize (grad f_i(x) - shift_i). Returns the points reached."""
        points = self.x[rows]
        self._descents(rows, points, shifts, stepsize, steps)
        return points

    def descend_with_ridge(self, rows: Ints, shifts: Floats, ridge: float, stepsize: float, steps: int) -> Floats:
        """As `descend`, on f_i + (ridge/2) |x|^2."""
        if not ridge:
            return self.descend(rows, shifts, stepsize, steps)
        points = self.x[rows]
        for row, point, shift in zip(rows, points, shifts, strict=True):
            for _ in range(steps):
                self.f[row].descend(point, shift - ridge * point, stepsize, 1)
        return points


def gradient_stepsize_warning(problem: Problem, parameters: Parameters) -> str | None:
    stepsize, limit = parameters["stepsize"], 2 / problem.L
    # TAMUNA's default, 2 / (L + mu), rounds to the limit when mu is tiny.
    if stepsize <= limit:
        return None
    return f"algorithm.stepsize is {stepsize:.4g}, and convergence is proven only below 2/L = {limit:.4g}"


@dataclass(frozen=True)
class Method:
    """A method and what it supports. The engine knows methods through this alone."""

    name: str
    summary: str
    # The keys of the config's `algorithm` section that it takes.
    keys: tuple[str, ...]
    # The parameters for a problem: those that the user gave, and the theorem's values for the rest.
    tune: Callable[[Problem, Parameters], Parameters]
    server: Callable[[Problem, Parameters], ServerHalf]
    client: Callable[[Problem, Parameters, Ints, Sequence[LocalObjective]], ClientHalf]
    takes_cohort: bool = False
    takes_probabilities: bool = False
    takes_penalty: bool = False
    # Whether its clients use the prox of f_i and never its gradient, so that f_i need not be smooth.
    proximal: bool = False
    # Whether its gradients may be those of random batches of rows.
    takes_batches: bool = True
    # Whether it trains networks. Their buffers move only in `descend` and the prox, and the method must average them.
    takes_networks: bool = False
    # Whether its limit is x* itself.
    exact: bool = True
    # Whether each client has a model of its own, and x* minimises mean f_i(x_i) + (coupling/2) |x_i - mean x_j|^2.
    personal: bool = False
    # Whether the second half of each reply lists, in ascending order, the coordinates of the values in its first half.
    sends_indices: bool = False
    # Without a coding, a wire of 32 bits rounds the vectors themselves, and fewer bits are refused.
    coding: Callable[[Problem, Parameters], Coding] | None = None
    takes_few_bits: bool = False
    # Why it cannot run a combination that the flags above allow, given the participation, g and the user's parameters.
    objection: Callable[[Participation, Penalty, Parameters], str | None] = lambda *_: None
    # Which condition of its theorem the parameters break.
    warning: Callable[[Problem, Parameters], str | None] = gradient_stepsize_warning
