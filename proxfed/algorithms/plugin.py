"""A method of the user's own: a rule for its parameters, a server half and a client half. These names are public.

A round is a transaction:

    server.open -> clients.receive -> clients.propose -> server.close -> the proposal's commit

Neither half does I/O or counts anything. Every vector that a half is handed has been through the codec. Any part of
the cohort may fail to answer; those clients commit nothing, and `close` must then keep the method's invariants.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from proxfed.algorithms.base import NO_LINKS, Coding, stepsize_warning
from proxfed.algorithms.problem import PlainValues, Problem, Round
from proxfed.arrays import EMPTY, Floats, Ints, Vectors
from proxfed.models.batch import LocalModels
from proxfed.models.local import LocalObjective
from proxfed.models.penalty import Penalty
from proxfed.sampling.participation import Participation


class Opening(NamedTuple):
    """What some members of the cohort need before they work."""

    # In ascending order.
    recipients: Ints
    # One for all of them, or a row for each.
    vector: Vectors
    # A few more numbers, for all of them. They travel as `short_floats`.
    aside: Floats = EMPTY


class Proposal(NamedTuple):
    replies: Vectors
    local_steps: int
    # commit(sent, answer) changes the clients' state. It is called once the server has confirmed that it used the
    # replies, with those replies as the server decoded them and with what `close` returned (empty for None). That is
    # one vector or, where the clients decode different ones, a row for each.
    commit: Callable[[Vectors, Any], None] = lambda sent, answer: None


class ServerHalf(ABC):
    # The arrays that a checkpoint must hold.
    state: ClassVar[tuple[str, ...]] = ("x",)

    def __init__(self, problem: Problem, parameters: PlainValues) -> None:
        self.problem, self.parameters = problem, parameters
        self.x = problem.x0.copy()

    def model(self) -> Floats:
        return self.x

    def personal_models(self) -> Floats | None:
        """For a `personal` method, a row per client. `model` is then their mean."""
        return None

    def links(self, round: Round) -> Ints:
        """For a method on a graph, a row (sender, recipient) for each reply that `close` passes on to a neighbour."""
        return NO_LINKS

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


class ClientHalf(ABC):
    """The clients of one worker. State has a row per client, and no row's arithmetic may depend on another row."""

    # The float arrays that a checkpoint must hold. Their order is part of the stored format.
    state: ClassVar[tuple[str, ...]] = ("x",)
    # Which of them holds the control variates. With these centred to mean zero, and all else as it is at the start, the
    # method must be in a valid state: that is how a run goes on after a client has left for good.
    variates: ClassVar[str | None] = None

    def __init__(self, problem: Problem, parameters: PlainValues, ids: Ints, f: Sequence[LocalObjective]) -> None:
        self.problem, self.parameters, self.ids, self.f = problem, parameters, ids, f
        self.x, self._descents = np.tile(problem.x0, (len(ids), 1)), LocalModels(f, ids)

    def receive(self, rows: Ints, vector: Vectors) -> None:
        """Take an opening: by default, the model to start from."""
        self.x[rows] = vector

    @abstractmethod
    def propose(self, round: Round, rows: Ints) -> Proposal:
        """Do the work of the clients in these rows, and leave their state as it is."""

    def descend(self, rows: Ints, shifts: Floats, stepsize: float, steps: int) -> Floats:
        """From each x_i, `steps` times x -= stepsize (grad f_i(x) - shift_i). Returns the points reached."""
        return self._descents.batch(rows).descend(self.x[rows], shifts, stepsize, steps)

    def descend_with_ridge(self, rows: Ints, shifts: Floats, ridge: float, stepsize: float, steps: int) -> Floats:
        """As `descend`, on f_i + (ridge/2) |x|^2."""
        if not ridge:
            return self.descend(rows, shifts, stepsize, steps)
        return self._descents.batch(rows).descend(self.x[rows], shifts, stepsize, steps, ridge)


def _gradient_stepsize_warning(problem: Problem, parameters: PlainValues) -> str | None:
    return stepsize_warning(parameters["stepsize"], 2 / problem.L)


@dataclass(frozen=True)
class Method:
    """A method and what it supports."""

    name: str
    summary: str
    # The keys of the config's `algorithm` section that it takes.
    keys: tuple[str, ...]
    # The parameters for a problem: those that the user gave, and the theorem's values for the rest.
    tune: Callable[[Problem, PlainValues], PlainValues]
    server: Callable[[Problem, PlainValues], ServerHalf]
    client: Callable[[Problem, PlainValues, Ints, Sequence[LocalObjective]], ClientHalf]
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
    coding: Callable[[Problem, PlainValues], Coding] | None = None
    takes_few_bits: bool = False
    # Why it cannot run a combination that the flags above allow, given the participation, g and the user's parameters.
    objection: Callable[[Participation, Penalty, PlainValues], str | None] = lambda *_: None
    # Which condition of its theorem the parameters break.
    warning: Callable[[Problem, PlainValues], str | None] = _gradient_stepsize_warning
