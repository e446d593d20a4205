"""Whether a method can work with the kind of function that a config gives the clients."""

from proxfed.algorithms.base import Method
from proxfed.config.schema import Config
from proxfed.errors import InputError


def refuse_unsuited(method: Method, config: Config) -> None:
    if config.model.loss == "hinge" and not method.proximal:
        raise InputError(f"model.loss: hinge has no gradient for {method.name} to use; set algorithm.name to fedsmpm")
    if config.algorithm.batch_size and not method.takes_batches:
        raise InputError(
            f"algorithm.batch_size: {method.name} needs all rows in each step; remove it, or use scaffnew or fedavg"
        )
