"""What a core is handed, and what it hands back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from proxfed.arrays import Floats
from proxfed.solvers.gradients import Gradient
from proxfed.solvers.problem import SplittingProblem


@dataclass(frozen=True)
class Setting:
    problem: SplittingProblem
    gradient: Gradient
    # Only those that the caller gave.
    options: dict[str, Any]
    u0: Any
    # For the dual step. The gradient has a stream of its own.
    rng: np.random.Generator
    # Whether the dual step is random unless the options say otherwise.
    is_random: bool


class Iterate(NamedTuple):
    # The paper's primal and dual state.
    x: Floats
    u: Floats
    # The point to report. Where g is given it comes from g's prox, and so has exact zeros and respects constraints.
    answer: Floats
    # How far the optimality conditions that this iteration looked at are from holding.
    residual: float
    # The rows of u whose conditions were among them.
    seen: Sequence[int]


class Run(NamedTuple):
    u0: Floats
    iterates: Iterator[Iterate]
    parameters: dict[str, Any]
    unmet_conditions: list[str]


def norm(v: Floats) -> float:
    """Of a vector, or of a dual variable in the inner product that averages over its rows."""
    return math.sqrt(np.vdot(v, v) / (len(v) if v.ndim == 2 else 1))
