"""The clients' mean gradient, or a sketch of it, in few bytes.

Near the optimum each client's gradient stays large while their sum vanishes. So a client rounds its values to a step
that suits the sum, and sends only the lowest bits of each: added with wrap-around, these give the whole sum. Nobody
needs to remember an earlier gradient.

A sketch adds the coordinates, with random signs, into a few random buckets (Charikar, Chen and Farach-Colton, ICALP
2002). Its squared norm is an unbiased estimate of the gradient's.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proxfed.arrays import EMPTY, Floats, Ints
from proxfed.sampling.keyed import Draws, Purpose

# The words hold a mean with values of up to so many times the expected norm.
_HEADROOM = 16
# A checked norm is right to about this share of itself.
_PRECISION = 1e-6


class Probe(NamedTuple):
    """What each client is to send of its gradient."""

    # How many values: none, those of a sketch, or all.
    length: int = 0
    # They are whole numbers of steps of 2^exponent. Without it they are floats.
    exponent: int | None = None
    # The words have 32 bits, and a check that shows an overflow for certain. Otherwise they have 16.
    checked: bool = False
    # As packed bits, the coordinates that count. Empty means all.
    kept: bytes = b""

    @classmethod
    def near(cls, norm: float | None, length: int, clients: int, checked: bool = False, kept: bytes = b"") -> "Probe":
        """For a mean gradient of about this norm, if that is known."""
        probe = cls(length, None, checked, kept)
        # The clients' rounding errors add up, and must stay well below the values of the sum.
        is_precise = _HEADROOM * math.sqrt(clients * length / 3) < 2.0 ** (probe.bits - 3)
        if not (norm and 1e-250 < norm < 1e250 and is_precise):
            return cls(length, kept=kept)
        return probe._replace(exponent=math.ceil(math.log2(_HEADROOM * norm * clients)) - (probe.bits - 1))

    @property
    def bits(self) -> int:
        return 32 if self.checked else 16

    @property
    def word(self) -> np.dtype[np.unsignedinteger]:
        return np.dtype(f"<u{self.bits // 8}")


class GradientCoder:
    """Both ends of the probes of one run."""

    def __init__(self, seed: int, dimension: int) -> None:
        self._seed, self._d = seed, dimension

    def encode(self, probe: Probe, gradient: Floats) -> tuple[Floats, bytes, float | None]:
        """Either floats, or words and their check. The check is NaN if the words cannot stand for the values."""
        values = self._projected(probe, gradient)
        if probe.exponent is None:
            return values, b"", None
        if not np.isfinite(steps := np.rint(np.ldexp(values, -probe.exponent))).all():
            return EMPTY, bytes(probe.length * probe.word.itemsize), math.nan
        words = np.fmod(steps, 2.0**probe.bits).astype(np.int64).astype(probe.word).tobytes()
        return EMPTY, words, self._check(steps) if probe.checked else None

    def mean(self, probe: Probe, words: Ints, check: float, clients: int, shift: Floats = EMPTY) -> Floats | None:
        """From the sums of the words and of the checks, with `shift` added. None if the step did not suit the sum."""
        assert probe.exponent is not None
        if len(shift):
            _, own, own_check = self.encode(probe, clients * shift)
            words, check = words + np.frombuffer(own, probe.word), check + (own_check or 0)
        steps = words.astype(probe.word).view(f"<i{probe.bits // 8}").astype(np.float64)
        rounding = math.sqrt(clients / 12)
        if probe.checked:
            # An overflow moves the check by 2^32 or more, and the rounding of floats by far less.
            fits = abs(self._check(steps) - check) < 2**12 and rounding < _PRECISION * np.linalg.norm(steps)
        else:
            # Values that have wrapped around are spread over the whole range.
            fits = np.abs(steps).max() < 2 ** (probe.bits - 2) and 2 * rounding < np.sqrt(np.mean(steps**2))
        return np.ldexp(steps, probe.exponent) / clients if fits and math.isfinite(check) else None

    def shifted(self, probe: Probe, mean: Floats, shift: Floats) -> Floats:
        """The same for a mean of floats."""
        return mean + self._projected(probe, shift) if len(shift) else mean

    def _projected(self, probe: Probe, vector: Floats) -> Floats:
        if probe.kept:
            vector = vector * np.unpackbits(np.frombuffer(probe.kept, np.uint8), count=self._d, bitorder="little")
        if probe.length == self._d:
            return vector
        places = (self._coins * (2 * probe.length)).astype(np.int64)
        signed = np.bincount(places, vector, 2 * probe.length)
        return np.asarray(signed[0::2] - signed[1::2], dtype=np.float64)

    def _check(self, steps: Floats) -> float:
        return float(np.sum((1 + self._coins[: len(steps)]) * steps))

    @cached_property
    def _coins(self) -> Floats:
        return Draws(self._seed).uniform(Purpose.PROBE, self._d)
