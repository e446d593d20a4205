"""From a classifier's scores to its answers. Two classes have one column of scores, and more have one each."""

import numpy as np
from scipy.special import expit, softmax

from proxfed.arrays import Floats, Ints


def class_numbers(scores: Floats) -> Ints:
    return np.asarray(scores[:, 0] > 0 if scores.shape[1] == 1 else scores.argmax(axis=1), dtype=np.int64)


def class_probabilities(scores: Floats) -> Floats:
    """A column per class, under the logistic loss."""
    return np.asarray(expit(np.hstack([-scores, scores])) if scores.shape[1] == 1 else softmax(scores, axis=1))
