"""A run's parameters: the method's own, and those that say how its clients take gradients and proxes."""

import numpy as np

from proxfed.algorithms import registry
from proxfed.algorithms.base import Method, Parameters, Problem
from proxfed.config.schema import Config
from proxfed.models.torch import defaults


def given_to(method: Method, config: Config) -> Parameters:
    """The user's parameters, as far as they are the method's."""
    given = config.algorithm.given()
    if _has_inexact_prox(method, config):
        given.pop("local_steps", None)
    return given


def tuned(method: Method, problem: Problem, config: Config) -> Parameters:
    parameters, algorithm = dict(registry.tune(method, problem, given_to(method, config))), config.algorithm
    if _has_inexact_prox(method, config):
        longest = parameters.get("stepsize", 0.0) * float(np.max(parameters.get("eta", 1.0)))
        enough = defaults.prox_steps(longest, problem.L)
        parameters["local_steps"] = enough if algorithm.local_steps == "auto" else algorithm.local_steps
    return parameters | ({"batch_size": algorithm.batch_size} if algorithm.batch_size else {})


def _has_inexact_prox(method: Method, config: Config) -> bool:
    return method.proximal and config.model.torch is not None
