"""Gaussian differential privacy (Dong, Roth and Su, 2022), in which the costs of releases simply add up.

A Gaussian release whose sensitivity is mu deviations of its noise costs mu^2. The sum of the costs bounds the whole,
also when each release is chosen in the light of the earlier ones (Smith and Thakurta, 2022).
"""

import math
from collections.abc import Callable
from functools import lru_cache

# The logarithms between which a root is looked for. No config reaches either end.
_SMALLEST, _LARGEST = -60.0, 60.0


def delta_of(cost: float, epsilon: float) -> float:
    """The least delta for which releases of this total cost are (epsilon, delta)-private (Balle and Wang, 2018)."""
    from scipy.special import log_ndtr

    mu = math.sqrt(cost)
    first, second = float(log_ndtr(mu / 2 - epsilon / mu)), epsilon + float(log_ndtr(-mu / 2 - epsilon / mu))
    # In logarithms, since exp(epsilon) overflows and the two terms nearly cancel.
    return -math.exp(first) * math.expm1(min(second - first, 0.0))


@lru_cache(maxsize=64)
def cost_of(epsilon: float, delta: float) -> float:
    """The largest total cost that is (epsilon, delta)-private."""
    return _threshold(lambda cost: delta_of(cost, epsilon) > delta)[0]


def epsilon_of(cost: float, delta: float) -> float:
    """The least epsilon for which this total cost is (epsilon, delta)-private."""
    if cost <= 0 or delta_of(cost, 0.0) <= delta:
        return 0.0
    return _threshold(lambda epsilon: delta_of(cost, epsilon) <= delta)[1]


def _threshold(is_past: Callable[[float], bool]) -> tuple[float, float]:
    """Two close numbers, of which only the second `is_past`. Bisection lets each caller err on its safe side."""
    low, high = _SMALLEST, _LARGEST
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (low, middle) if is_past(math.exp(middle)) else (middle, high)
    return math.exp(low), math.exp(high)
