"""A few numbers that tell whether two machines have built the same tensors, apart from rounding."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from proxfed.arrays import Floats

# Two builds of PyTorch may round an initialisation differently. Other random numbers move a fingerprint by about 1.
_TOLERANCE = 1e-3


class Fingerprint(NamedTuple):
    # Of the first vector, and of all the tensors that it does not hold.
    start: Sequence[float]
    frozen: Sequence[float]

    @classmethod
    def from_numbers(cls, numbers: Sequence[float]) -> "Fingerprint":
        return cls(numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :])

    def numbers(self) -> list[float]:
        return [*self.start, *self.frozen]


def summary(tensors: Iterable[tuple[Floats, float]]) -> list[float]:
    """From a sample of each tensor's values, and its norm. A small tensor counts as much as a large one."""
    total = np.zeros(4)
    for place, (sample, norm) in enumerate(tensors, start=1):
        angles = np.outer([1.0, math.sqrt(2), math.sqrt(3)], (place + np.arange(len(sample))) ** 1.5)
        total[:3] += np.sum(np.cos(angles) * sample, axis=1) / (math.sqrt(np.sum(sample**2)) or 1.0)
        total[3] += math.cos(place) * math.log(norm or 1.0)
    return [float(each) for each in total]


def agree(ours: Sequence[float], theirs: Sequence[float]) -> bool:
    return len(ours) == len(theirs) and bool(np.allclose(ours, theirs, rtol=1e-6, atol=_TOLERANCE))
