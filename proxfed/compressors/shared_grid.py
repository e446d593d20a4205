"""A grid that all senders share, so that their codes can be added, and the rule by which its scale follows them.

`quantiser` fits a grid to each vector and sends its step. Here no sender's own size may be known, so the server names a
scale, and learns from sums how well it fitted.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from proxfed.arrays import Floats, Ints

LEAST_SCALE, _MOST_SCALE = float(np.float32(1e-30)), float(np.finfo(np.float32).max)
POWER_BITS = 32
# The power of values whose root mean square is the scale.
_UNIT_POWER = 4096
_OUTLIER = 16


class Rounded(NamedTuple):
    codes: Ints
    # The mean square before clipping, in units of scale^2 / 4096, and rounded up.
    power: int
    is_clipped: bool
    is_finite: bool


class SharedGrid(NamedTuple):
    """2^bits even levels. One of them is zero, so a sender with nothing to say adds no error."""

    bits: int
    scale: float

    @property
    def reach(self) -> float:
        """Values are clipped here. Whole words have digits to spare, and leave room for a sudden rise."""
        return self.scale * (256 if self.bits == 32 else (self.bits + 4) / 2)

    def ring_bits(self, senders: int) -> int:
        """Enough for the sum of their highest codes."""
        return self.bits + (senders - 1).bit_length()

    def round(self, values: Floats, senders: int) -> Rounded:
        zero, most_power = 2 ** (self.bits - 1), (2**POWER_BITS - 1) // senders
        if not np.isfinite(values).all():
            return Rounded(np.full(len(values), zero), most_power, True, False)
        if not len(values):
            return Rounded(np.empty(0, np.int64), 0, False, True)
        steps = values / self._step
        power = _UNIT_POWER * (self._step / self.scale) ** 2 * float(np.einsum("j,j", steps, steps)) / len(values)
        np.rint(steps, out=steps)
        is_clipped = bool(steps.min() < -zero or steps.max() >= zero)
        codes = np.clip(steps, -zero, zero - 1, out=steps).astype(np.int64) + zero
        return Rounded(codes, math.ceil(min(power, most_power)), is_clipped, True)

    def total(self, codes: Ints, senders: int) -> Floats:
        """The sum of the values for which the sum of so many senders' codes stands."""
        return np.asarray((codes - senders * 2 ** (self.bits - 1)) * self._step, np.float64)

    @property
    def _step(self) -> float:
        return self.reach / 2.0 ** (self.bits - 1)


# What a clipped value does to a method. A control variate makes up for it later; without one it is a loss; and a
# method that takes the replies for gradients cannot use the round.
Clipping = Literal["made up for", "lost", "spoils the round"]


@dataclass
class ScaleRule:
    bits: int
    clipping: Clipping
    scale: float = 1.0
    # Until a round has fitted the scale, rounds are only trials.
    is_found: bool = False
    # Where clipping spoils a round: the scale of the first round that was used, doubled for each outlier since.
    usual: float = math.inf

    @property
    def is_outlier(self) -> bool:
        """Whether this round's values are far beyond the first's, as those of a line search can be by any factor."""
        return self.scale > _OUTLIER * self.usual

    @property
    def is_exhausted(self) -> bool:
        return self.scale == _MOST_SCALE

    def follow(self, power: int, clipped: int, senders: int) -> bool:
        """Takes a round's sums, and sets the next scale. Returns whether the round can be used."""
        if not power and not self.is_found:
            # Zeros fit any scale, and say nothing of the right one.
            return True
        ratio, is_strict = math.sqrt(max(power, 1) / (_UNIT_POWER * senders)), self.clipping == "spoils the round"
        if clipped and is_strict:
            # A further trial with a lower scale would only bring the clipping back.
            self.is_found = True
            self._set(self.scale * max(ratio, 2))
            return False
        slack = 32 if self.bits == 32 else 4
        if not self.is_found and (ratio > slack or (ratio < 1 / slack and self.scale > LEAST_SCALE)):
            self._set(self.scale * ratio)
            return False
        self.is_found = True
        if self.is_outlier:
            self.usual *= 2
            self._set(self.usual)
        else:
            self._set(self.scale * max(ratio, self._least_factor(ratio, clipped)))
        if is_strict and self.usual == math.inf:
            self.usual = self.scale
        return True

    def _least_factor(self, ratio: float, clipped: int) -> float:
        if clipped and self.clipping == "lost":
            return 2
        # One small round may be chance. Only whole words have the reach to follow a steep fall all the same.
        return min(1 / 2, 4 * ratio) if self.bits == 32 else 1 / 2

    def _set(self, scale: float) -> None:
        self.scale = max(float(np.float32(min(scale, _MOST_SCALE))), LEAST_SCALE)
