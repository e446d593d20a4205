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

    def follow(self, power: int, clipped: int, senders: int) -> bool:
        """Takes a round's sums, and sets the next scale. Returns whether the round can be used."""
        if not power and not self.is_found:
            # Zeros fit any scale, and say nothing of the right one.
            return True
        ratio = math.sqrt(max(power, 1) / (_UNIT_POWER * senders))
        slack = 32 if self.bits == 32 else 4
        if clipped and self.clipping == "spoils the round":
            # From now on no trial lowers the scale, which would bring the clipping back.
            factor, is_usable, self.is_found = max(ratio, 2), False, True
        elif self.is_found or 1 / slack <= ratio <= slack or (ratio < 1 and self.scale == LEAST_SCALE):
            least = 2 if clipped and self.clipping == "lost" else 1 / 2
            factor, is_usable, self.is_found = max(ratio, least), True, True
        else:
            factor, is_usable = ratio, False
        self.scale = max(float(np.float32(min(self.scale * factor, _MOST_SCALE))), LEAST_SCALE)
        return is_usable

    @property
    def is_exhausted(self) -> bool:
        return self.scale == _MOST_SCALE
