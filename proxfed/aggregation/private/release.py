"""A release: a clipped sum is rounded, booked, and given this site's share of the noise. The masks come after it.

Each of a group's g sites adds 1 / (g - colluders) of the variance that the cost calls for, so enough noise remains when
the colluders' shares are taken out. On so fine a grid the shares add up to a Gaussian (Kairouz et al., 2021).
"""

import math
from dataclasses import dataclass

import numpy as np

from proxfed.aggregation.private.discrete_gaussian import LARGEST_DEVIATION, discrete_gaussian
from proxfed.aggregation.private.ledger import Budget, PrivacyLedger, PrivacyRefusal
from proxfed.aggregation.secure.keys import Credentials, digest, prf
from proxfed.arrays import Floats, Ints

# A row's clipped vector has at most this length on the grid.
UNITS = 2**20
# For the floating-point errors of clipping and summing.
_MARGIN = 1.001
# A discrete Gaussian is, to within 1e-30, a continuous one of this much less variance that was rounded at random
# (Peikert, 2010). So the continuous one's accounting holds for it, also where the deviation is only a few units.
_ROUNDING_VARIANCE = 4


def site_deviation(cost: float, values: int, honest_sites: int) -> int:
    """Of one site's noise, on the grid. Rounding moves each of two neighbouring sums by half a unit in each value."""
    sensitivity = _MARGIN * (UNITS + math.sqrt(values))
    return math.ceil(math.sqrt(sensitivity**2 / (cost * honest_sites) + _ROUNDING_VARIANCE))


def total_deviation(cost: float, values: int, sites: int, colluders: int) -> float:
    """Of the noise in each value of a group's sum, in units of the clipping norm."""
    return site_deviation(cost, values, sites - colluders) * math.sqrt(sites) / UNITS


def from_grid(total: Ints) -> Floats:
    """A group's sum of releases, in units of the clipping norm."""
    return np.asarray(total / UNITS)


@dataclass(frozen=True)
class Releases:
    """One client's releases in one run. Of the noise, the server says only which share of the plan each may cost."""

    credentials: Credentials
    ledger: PrivacyLedger
    run: str
    plan: Budget
    colluders: int

    def __post_init__(self) -> None:
        least, sites = self.credentials.least_colluders, len(self.credentials.group)
        if not least <= self.colluders < sites:
            raise PrivacyRefusal(f"privacy.colluders is {self.colluders}, and this site needs {least} to {sites - 1}")

    def release(self, clipped_sum: Floats, share: float, asked: bytes) -> Ints:
        """`asked` is a digest of all that the server has said which bears on the sum."""
        secret, cost = self.credentials.secret, share * self.plan.cost
        honest_sites = len(self.credentials.group) - self.colluders
        # Below the first bound the variance would overflow.
        is_payable = 1e-100 < cost < math.inf
        deviation = site_deviation(cost, len(clipped_sum), honest_sites) if is_payable else 0
        if not 0 < deviation <= LARGEST_DEVIATION:
            raise PrivacyRefusal("a release of that cost cannot be made in 64 bits; choose a moderate privacy.epsilon")
        view = digest(
            self.credentials.roster.fingerprint, self.run, *map(repr, (*self.plan, share)), self.colluders, asked
        )
        rounded = np.rint(clipped_sum * UNITS).astype("<i8")
        # The same view and sum get the same noise, so a replay tells nothing new. No other sum ever gets that noise.
        sum_digest, noise_key = (prf(secret, purpose, view, rounded.tobytes()) for purpose in ("sum", "noise"))
        self.ledger.book(self.run, self.plan, view.hex(), sum_digest.hex(), cost)
        return np.asarray(rounded + discrete_gaussian(noise_key, deviation, len(rounded)))
