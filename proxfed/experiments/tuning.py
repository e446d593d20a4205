"""The search for a stepsize."""

import math
from collections.abc import Callable


def best_on_grid(error: Callable[[int], float]) -> int:
    """The exponent of a stepsize whose neighbours on the grid are no better. An infinite error means too large."""
    best = 0
    while math.isinf(error(best)):
        best -= 1
    for direction in (1, -1):
        while error(best + direction) < error(best):
            best += direction
    return best
