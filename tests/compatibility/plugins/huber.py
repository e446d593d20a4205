import numpy as np

from proxfed.plugins import Loss


class Huber(Loss):
    classifies = False  # With True, the targets are -1 and 1, and of many classes each is set against the rest.
    curvature = 1.0  # A bound on the second derivative.

    def value(self, scores, targets):
        size = np.abs(scores - targets)
        return np.where(size < 1, size**2 / 2, size - 0.5)

    def slope(self, scores, targets):
        return np.clip(scores - targets, -1, 1)
