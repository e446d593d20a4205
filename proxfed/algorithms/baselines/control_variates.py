"""What the baselines share: a variate h_i that learns a client's gradient at x*, and the server's mean of them."""

import math
from dataclasses import dataclass

from proxfed.algorithms.base import stepsize_warning
from proxfed.algorithms.problem import Problem
from proxfed.algorithms.records import ControlVariate
from proxfed.arrays import Floats


@dataclass
class ModelAndMean:
    x: Floats
    # The mean of all the h_i.
    h: Floats


@dataclass
class Variate:
    h: ControlVariate


def rand_k_variance(problem: Problem, k: int | None) -> tuple[int, float]:
    """k, by default such that the clients together send about one model; and the papers' omega = d/k - 1."""
    k = k or math.ceil(problem.d / problem.n)
    return k, problem.d / k - 1


def above_default(stepsize: float, default: float) -> str | None:
    """The warning of a method whose default stepsize is the largest that its source vouches for."""
    return stepsize_warning(stepsize, default, "not proven above the default,")
