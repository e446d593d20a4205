"""The losses of linear models as functions of their scores (outputs x rows)."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from proxfed.arrays import Floats
from proxfed.models.linear import kernels


class LinearLoss(ABC):
    # Its number in the kernels, or -1 if they do not know it.
    kernel: ClassVar[int] = -1
    # An upper bound on the eigenvalues of one row's Hessian in its scores.
    max_curvature: float
    outputs = 1

    @abstractmethod
    def values(self, scores: Floats, targets: Floats) -> Floats:
        """The losses. Their last axis is that of the rows."""

    def log_likelihoods(self, scores: Floats, targets: Floats) -> Floats:
        """Each row's part of `LikelihoodTerms.log_likelihood`."""
        return -self.values(scores, targets)

    def slopes(self, scores: Floats, targets: Floats) -> Floats:
        """The derivatives in the scores."""
        kernels.to_slopes(self.kernel, targets, slopes := scores.copy())
        return slopes

    @abstractmethod
    def curve(self, scores: Floats, directions: Floats) -> Floats:
        """Each row's Hessian at `scores`, times that row's direction."""

    def is_correct(self, scores: Floats, targets: Floats) -> NDArray[np.bool_]:
        return np.zeros(len(targets), dtype=np.bool_)


class SquaredLoss(LinearLoss):
    kernel, max_curvature = kernels.LEAST_SQUARES, 1.0

    def values(self, scores: Floats, targets: Floats) -> Floats:
        return np.asarray((scores[0] - targets) ** 2 / 2)

    def log_likelihoods(self, scores: Floats, targets: Floats) -> Floats:
        return 2 * self.values(scores, targets)

    def curve(self, scores: Floats, directions: Floats) -> Floats:
        return directions


class Binary(LinearLoss):
    kernel, max_curvature = kernels.BINARY, 0.25

    def values(self, scores: Floats, targets: Floats) -> Floats:
        return np.asarray(np.logaddexp(0, (1 - 2 * targets) * scores[0]))

    def curve(self, scores: Floats, directions: Floats) -> Floats:
        smaller = expit(-np.abs(scores))
        return np.asarray(smaller * (1 - smaller) * directions)

    def is_correct(self, scores: Floats, targets: Floats) -> NDArray[np.bool_]:
        return np.asarray((scores[0] > 0) == targets)


class Multinomial(LinearLoss):
    kernel, max_curvature = kernels.MULTINOMIAL, 0.5

    def __init__(self, classes: int) -> None:
        self.outputs = classes

    def values(self, scores: Floats, targets: Floats) -> Floats:
        own = scores[targets.astype(np.int64), np.arange(len(targets))]
        return np.asarray(np.logaddexp.reduce(scores, axis=0) - own)

    def curve(self, scores: Floats, directions: Floats) -> Floats:
        chances = softmax(scores, axis=0)
        return np.asarray(chances * (directions - np.sum(chances * directions, axis=0)))

    def is_correct(self, scores: Floats, targets: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.argmax(scores, axis=0) == targets)


def loss_for(classes: int) -> LinearLoss:
    """The loss for this many classes; none means regression."""
    if classes == 0:
        return SquaredLoss()
    return Binary() if classes == 2 else Multinomial(classes)
