"""Pooled means and spreads under secure sums, in one exchange.

The ring adds exactly, so the sum of squares can be taken about zero and lose nothing when the mean is removed. A
client's spread is added to its squares, since apart they would also show how much the clients' means differ.
"""

from collections.abc import Sequence

import numpy as np

from proxfed.aggregation import moments
from proxfed.aggregation.reductions import Contribution, Reductions, Sum, Total
from proxfed.data.schema.scaling import Moments

# A client's squares are three terms, each of which the ring rounds to 2^-128.
_ROUNDING = 2.0**-126


def moment_fields(name: str, width: int) -> Reductions:
    extended = Sum(width, extended=True)
    return {f"{name} present": Sum(width), f"{name} sum": extended, f"{name} squares": extended}


def moment_terms(name: str, clients: Sequence[Moments]) -> Contribution:
    terms = moments.moments_aggregation(len(clients[0].mean), weighted=True).contribution([], clients)
    return {
        f"{name} present": terms["present"],
        f"{name} sum": terms["sum"],
        f"{name} squares": np.concatenate([terms["squares"], terms["spread"]]),
    }


def pooled_moments(name: str, total: Total) -> Moments:
    """They are NaN if a client's values were too large for the ring."""
    fields = {part: total[f"{name} {part}"] for part in ("present", "sum", "squares")}
    if np.isnan(present := fields["present"]).any():
        return Moments(present, present, present)
    pooled = moments.pooled_moments(Total(total.clients, fields | {"spread": np.zeros_like(present)}))
    return pooled._replace(spread=np.where(pooled.spread > total.count * _ROUNDING, pooled.spread, 0.0))
