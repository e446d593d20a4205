"""The losses of linear models as functions of their scores (outputs x rows). Their slopes are in the kernels."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit, softmax

from proxfed.arrays import Floats
from proxfed.models.linear import kernels


class LinearLoss(ABC):
    kernel: ClassVar[int]
    # An upper bound on the eigenvalues of one row's Hessian in its scores.
    max_curvature: float
    outputs = 1

    @abstractmethod
    def total(self, scores: Floats, targets: Floats) -> float:
        """The sum of the rows' losses."""

    @abstractmethod
    def curve(self, scores: Floats, directions: Floats) -> Floats:
        """Each row's Hessian at `scores`, times that row's direction."""

    def correct(self, scores: Floats, targets: Floats) -> int:
        return 0


class SquaredLoss(LinearLoss):
    kernel, max_curvature = kernels.LEAST_SQUARES, 1.0

    def total(self, scores: Floats, targets: Floats) -> float:
        return float(np.sum((scores[0] - targets) ** 2) / 2)

    def curve(self, scores: Floats, directions: Floats) -> Floats:
        return directions


class Binary(LinearLoss):
    kernel, max_curvature = kernels.BINARY, 0.25

    def total(self, scores: Floats, targets: Floats) -> float:
        return float(np.logaddexp(0, (1 - 2 * targets) * scores[0]).sum())

    def curve(self, scores: Floats, directions: Floats) -> Floats:
        smaller = expit(-np.abs(scores))
        return np.asarray(smaller * (1 - smaller) * directions)

    def correct(self, scores: Floats, targets: Floats) -> int:
        return int(np.sum((scores[0] > 0) == targets))


class Multinomial(LinearLoss):
    kernel, max_curvature = kernels.MULTINOMIAL, 0.5

    def __init__(self, classes: int) -> None:
        self.outputs = classes

    def total(self, scores: Floats, targets: Floats) -> float:
        own = scores[targets.astype(np.int64), np.arange(len(targets))]
        return float(np.sum(np.logaddexp.reduce(scores, axis=0) - own))

    def curve(self, scores: Floats, directions: Floats) -> Floats:
        chances = softmax(scores, axis=0)
        return np.asarray(chances * (directions - np.sum(chances * directions, axis=0)))

    def correct(self, scores: Floats, targets: Floats) -> int:
        return int(np.sum(np.argmax(scores, axis=0) == targets))


def loss_for(classes: int) -> LinearLoss:
    """The loss for this many classes; none means regression."""
    if classes == 0:
        return SquaredLoss()
    return Binary() if classes == 2 else Multinomial(classes)
