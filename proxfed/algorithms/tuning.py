"""A run's parameters: the method's own, and those that say how its clients take gradients and proxes.

A network's prox is a number of gradient steps. Under a proximal method the key `local_steps` is that number, and is not
the method's.
"""

from typing import Any

import numpy as np

from proxfed.algorithms.problem import PlainValues, Problem
from proxfed.algorithms.spec import MethodSpec
from proxfed.algorithms.validation import refuse_precision
from proxfed.models.torch import defaults


def own_options(method: MethodSpec[Any], given: PlainValues, convex: bool) -> PlainValues:
    """The user's options, as far as they are the method's."""
    return {key: value for key, value in given.items() if convex or not (method.proximal and key == "local_steps")}


def tuned(method: MethodSpec[Any], problem: Problem, given: PlainValues, batch_size: int | None = None) -> PlainValues:
    refuse_precision(method, problem.bits)
    parameters = method.tuned(problem, own_options(method, given, problem.convex))
    if method.proximal and not problem.convex:
        steps = method.algorithm(problem, parameters).prox_steps()
        longest = 0.0 if steps is None else float(np.max(steps))
        parameters["local_steps"] = given.get("local_steps", defaults.prox_steps(longest, problem.L))
    return parameters | ({"batch_size": batch_size} if batch_size else {})
