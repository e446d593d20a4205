"""The exponential as plain arithmetic. The C library's is a call, which keeps a loop from using SIMD."""

import math

import numpy as np

from proxfed.compiling import fused

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts. The first has so few bits that its multiples are exact (Cody and Waite, 1980).
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
# Adding this rounds a number to a whole one, which then stands in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_WIDEST = 708.0


@fused
def exp(x: float) -> float:
    """Within two units of the last place between -708 and 708, and constant beyond."""
    x = -_WIDEST if x < -_WIDEST else _WIDEST if x > _WIDEST else x
    rounded = x * _LOG2_E + _ROUNDER
    twos = rounded - _ROUNDER
    rest, series = x - twos * _LN2_HIGH - twos * _LN2_LOW, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    return float(series * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64))
