"""What the baselines share: a variate h_i that learns a client's gradient at x*, and the server's mean of them."""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from proxfed.algorithms.base import ClientHalf, Parameters, Problem, ServerHalf
from proxfed.arrays import Floats, Ints
from proxfed.models.local import LocalObjective


class MeanVariateServer(ServerHalf):
    state: ClassVar[tuple[str, ...]] = ("x", "h")

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self.h = np.zeros(problem.d)

    def learn(self, changes: Floats) -> None:
        """Follow the changes that some clients make to their h_i."""
        self.h += np.sum(changes, axis=0) / self.problem.n


class VariateClients(ClientHalf):
    state: ClassVar[tuple[str, ...]] = ("x", "h")
    variates = "h"

    def __init__(self, problem: Problem, parameters: Parameters, ids: Ints, f: Sequence[LocalObjective]) -> None:
        super().__init__(problem, parameters, ids, f)
        self.h = np.zeros_like(self.x)


def rand_k_variance(problem: Problem, given: Parameters) -> tuple[int, float]:
    """k, by default such that the clients together send about one model; and the papers' omega = d/k - 1."""
    k = given.get("k", math.ceil(problem.d / problem.n))
    return k, problem.d / k - 1


def warning_above_default(
    tune: Callable[[Problem, Parameters], Parameters],
) -> Callable[[Problem, Parameters], str | None]:
    """For a method whose default stepsize is the largest that its source vouches for."""

    def warning(problem: Problem, parameters: Parameters) -> str | None:
        others = {key: value for key, value in parameters.items() if key != "stepsize"}
        stepsize, limit = parameters["stepsize"], tune(problem, others)["stepsize"]
        if stepsize <= limit:
            return None
        return f"algorithm.stepsize is {stepsize:.4g}, and convergence is not proven above the default, {limit:.4g}"

    return warning
