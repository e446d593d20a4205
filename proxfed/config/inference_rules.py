"""Where model.inference cannot hold, though its keys fit together."""

from typing import Any

from proxfed.algorithms.spec import MethodSpec
from proxfed.config.schema import Config
from proxfed.errors import InputError
from proxfed.user_code import is_reference

# Each site sends two matrices of this order in each step, which is 8 MB.
MOST_COORDINATES = 1000


def refuse_inexact(method: MethodSpec[Any], config: Config) -> None:
    model = config.model
    if not model.inference:
        return
    if model.loss == "hinge" or is_reference(model.loss):
        raise InputError(
            f"model.inference needs a likelihood, and the loss {model.other_loss} is none; remove it, or set "
            "model.loss to logistic, least_squares, poisson or cox"
        )
    if method.personal or not method.exact:
        raise InputError(
            f"model.inference needs the optimum of the pooled rows, which {method.name} does not reach; set "
            "algorithm.name: newton"
        )
    if config.algorithm.batch_size:
        raise InputError("model.inference needs the exact optimum, which algorithm.batch_size rules out; remove it")


def refuse_too_large(config: Config, dimension: int) -> None:
    if config.model.inference and dimension > MOST_COORDINATES:
        raise InputError(
            f"model.inference takes up to {MOST_COORDINATES:,} coefficients, and this model has {dimension:,}; name "
            "fewer columns in data.use, or remove model.inference"
        )
