"""Decides when Anderson's mix has failed, and how many plain rounds follow.

The mix runs in stretches. A stretch ends with a retreat to its best result, so it can cost rounds but little ground.
Each stretch that did not pay doubles the plain rounds before the next, so a mix that never helps gets few rounds.
"""

import math
from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from proxfed.arrays import Floats

# A stretch ends when the residual has not fallen by a tenth in this many rounds, or has grown this much.
_PATIENCE, _PROGRESS, _BLOW_UP = 20, 0.9, 30.0
# It also ends before it would forget a result this much better than its newest. A change of stepsize alone can triple
# the residual.
_WORTH_KEEPING = 4.0
# It has paid if it left at most this share of the residual.
_PAID = 0.5
_FIRST_REST = 10


@dataclass
class Safeguard:
    # The residual at the start of this stretch, and at its last clear fall.
    first: float = math.inf
    mark: float = math.inf
    rounds_since_mark: float = 0
    plain_rounds_due: float = 0
    next_rest: float = _FIRST_REST

    def as_array(self) -> Floats:
        return np.array(astuple(self), dtype=np.float64)

    def judge(self, residuals: Floats, memory: int) -> Literal["mix", "plain", "retreat"]:
        """`residuals` are those of the results that may be mixed, newest first."""
        newest = float(residuals[0])
        if self.plain_rounds_due:
            self.plain_rounds_due -= 1
            return "plain"
        if self.first == math.inf:
            self.first = newest
        if newest < _PROGRESS * self.mark:
            self.mark, self.rounds_since_mark = newest, 0
        else:
            self.rounds_since_mark += 1
        forgets_the_best = np.argmin(residuals) == memory - 1 and newest > _WORTH_KEEPING * residuals[-1]
        if not (forgets_the_best or self.rounds_since_mark >= _PATIENCE or newest > _BLOW_UP * self.mark):
            return "mix"
        if residuals.min() > _PAID * self.first:
            self.plain_rounds_due, self.next_rest = self.next_rest, 2 * self.next_rest
        self.first = self.mark = math.inf
        return "retreat"
