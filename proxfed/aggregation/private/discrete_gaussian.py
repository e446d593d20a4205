"""The exact sampler of Canonne, Kamath and Steinke, "The discrete Gaussian for differential privacy" (2020).

It uses no floating point, whose gaps can give away what the noise was added to (Mironov, 2012). The deviation is a
whole number, and each chance is a product of fractions that are drawn one by one, so 64-bit integers suffice.
"""

import numpy as np

from proxfed.aggregation.secure.keys import keystream, prf
from proxfed.arrays import Ints
from proxfed.compiling import compiled

# A product in the kernel overflows only for a draw beyond 2^14 deviations, which has a chance of exp(-16000).
LARGEST_DEVIATION = 2**48

_BLOCK = 4096
# A draw takes 17 to 25 words on average.
_WORDS_EACH, _SPARE_WORDS = 26, 128


def discrete_gaussian(key: bytes, deviation: int, count: int) -> Ints:
    """Whole numbers k with chances in proportion to exp(-k^2 / (2 deviation^2)). They are a function of the key."""
    if not 1 <= deviation <= LARGEST_DEVIATION:
        raise ValueError(f"the deviation {deviation} is not between 1 and {LARGEST_DEVIATION}")
    draws = np.empty(count, dtype=np.int64)
    for start in range(0, count, _BLOCK):
        block, own_key = draws[start : start + _BLOCK], prf(key, start)
        words = _WORDS_EACH * len(block) + _SPARE_WORDS
        # A longer stream begins with the same words. Fresh ones would favour the draws that need few.
        while not _fill(np.frombuffer(keystream(own_key, 8 * words), "<i8"), deviation, block):
            words *= 2
    return draws


@compiled
def _fill(words: Ints, deviation: int, draws: Ints) -> bool:
    """Algorithm 3, with the deviation as the scale of its proposals. False if the words have run out."""
    used, done = np.zeros(1, np.int64), 0
    while done < len(draws) and used[0] <= len(words):
        # Algorithm 2: a discrete Laplace proposal.
        size = _uniform(words, used, deviation)
        if not _exp_minus(words, used, size, deviation, False):
            continue
        while _exp_minus(words, used, 1, 1, False):
            size += deviation
        is_negative = _uniform(words, used, 2) == 1
        if is_negative and size == 0:
            continue
        # It is kept with the chance exp(-(gap / deviation)^2 / 2). That is cut into factors that Algorithm 1 can draw.
        gap = abs(size - deviation)
        parts = gap // deviation + 1
        factors = parts * parts
        while factors and _exp_minus(words, used, gap, parts * deviation, True):
            factors -= 1
        if factors == 0:
            draws[done] = -size if is_negative else size
            done += 1
    return bool(used[0] <= len(words))


@compiled
def _exp_minus(words: Ints, used: Ints, numerator: int, denominator: int, half_square: bool) -> bool:
    """Algorithm 1: true with the chance exp(-g), where g is a fraction up to 1, or else half its square."""
    k = 1
    while used[0] <= len(words):
        goes_on = _uniform(words, used, denominator) < numerator
        if half_square:
            goes_on = goes_on and _uniform(words, used, 2) == 0 and _uniform(words, used, denominator) < numerator
        if not (goes_on and _uniform(words, used, k) == 0):
            return k % 2 == 1
        k += 1
    return False


@compiled
def _uniform(words: Ints, used: Ints, bound: int) -> int:
    """One of 0, ..., bound - 1. When there is no word left, `used` passes their number."""
    if bound == 1:
        return 0
    mask = bound - 1
    for shift in (1, 2, 4, 8, 16, 32):
        mask |= mask >> shift
    while used[0] < len(words):
        candidate = words[used[0]] & mask
        used[0] += 1
        if candidate < bound:
            return int(candidate)
    used[0] = len(words) + 1
    return 0
