"""A client's function under differential privacy."""

from abc import abstractmethod
from typing import NoReturn

from proxfed.arrays import Ints
from proxfed.errors import InputError
from proxfed.models.local import LocalObjective
from proxfed.models.queries import Query


class PrivateObjective(LocalObjective):
    """Whichever method the server names, `release` is its only way to the rows."""

    @abstractmethod
    def release(self, query: Query, share: float) -> Ints:
        """The answer on the grid of `release.py`, at the cost of this share of the run's budget."""

    def _refuse(self, *arguments: object, **named: object) -> NoReturn:
        raise InputError("the server asks for a figure without noise, in a run with differential privacy")

    curvature = value = gradient = prox = descend = train = correct = row_count = _refuse
