"""Predicted against observed shares of two classes, from the histograms that give the pooled AUC."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from proxfed.arrays import Floats
from proxfed.models.metrics import BINS

_GROUPS = 10


@dataclass(frozen=True)
class RiskGroup:
    # With frequency weights, these are their sums.
    rows: float
    positive: float
    # The mean predicted chance. It is an estimate, since each row is known only to lie in some bin.
    predicted: float


def calibration_of(splits: Mapping[str, tuple[Floats, tuple[Floats, Floats]]]) -> dict[str, list[RiskGroup]]:
    """From each split's histogram, and the centre and scale of its bins."""
    found = {
        split: risk_groups(histogram, float(centre[0]), float(scale[0]))
        for split, (histogram, (centre, scale)) in sorted(splits.items(), reverse=True)
    }
    return {split: groups for split, groups in found.items() if groups and all(each.predicted >= 0 for each in groups)}


def risk_groups(histogram: Floats, centre: float, scale: float) -> list[RiskGroup]:
    """Up to ten of about equal size. `centre` and `scale` are the mean and deviation that `histogram` was made with."""
    negative, positive = histogram.reshape(2, BINS)
    if not (rows := negative + positive).any():
        return []
    chances = expit(np.sinh(np.clip(centre + scale * _typical_scores(rows), -10, 10)))
    groups = ((rows.cumsum() - rows / 2) / rows.sum() * _GROUPS).astype(np.int64)
    sums = (np.bincount(groups, values).tolist() for values in (rows, positive, rows * chances))
    return [RiskGroup(n, events, expected / n) for n, events, expected in zip(*sums, strict=True) if n]


def _typical_scores(rows: Floats) -> Floats:
    """Of each bin, in deviations from the mean."""
    scores: Floats = ndtri((np.arange(BINS) + 0.5) / BINS)
    if np.count_nonzero(rows) == 1:
        return np.zeros(BINS)
    # The two outer bins are open, and a rare marker puts rows far out in them. The squares have a mean of 1.
    if outer := rows[0] + rows[-1]:
        squares = rows.sum() - rows[1:-1] @ scores[1:-1] ** 2
        scores[-1] = math.sqrt(max(squares / outer, ndtri(1 / BINS) ** 2))
        scores[0] = -scores[-1]
    return scores
