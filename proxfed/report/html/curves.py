"""A label's error against a cost: the median over its seeds, and the band that holds them all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxfed.arrays import Floats

# A logarithmic axis overflows near the largest float, which a diverging run can reach.
_LARGEST = 1e100
_SMALLEST = 1e-100
_MOST_POINTS = 1500


class Band(NamedTuple):
    cost: Floats
    # NaN beyond the median of the seeds' final costs.
    median: Floats
    lowest: Floats
    highest: Floats


def band(curves: Sequence[tuple[Floats, Floats]]) -> Band | None:
    """`curves` has (cost, error) for each seed. A seed that has ended keeps its last error while the others go on."""
    known = [(cost, error, np.isfinite(cost) & np.isfinite(error)) for cost, error in curves]
    seeds = [(cost[ok], np.log(np.clip(error[ok], _SMALLEST, _LARGEST))) for cost, error, ok in known if ok.any()]
    if not seeds:
        return None
    ends = [cost[-1] for cost, _ in seeds]
    grid = np.unique(np.concatenate([cost for cost, _ in seeds]))
    if len(grid) > _MOST_POINTS:
        # Even steps suit a linear axis, and growing ones a logarithmic axis.
        even, growing = np.linspace(1, len(grid), _MOST_POINTS // 2), np.geomspace(1, len(grid), _MOST_POINTS // 2)
        grid = grid[np.round([*even, *growing]).astype(int) - 1]
    grid = np.unique([*grid, *ends, np.median(ends)])
    logs = np.array([np.interp(grid, cost, error) for cost, error in seeds])
    median = np.where(grid <= np.median(ends), np.median(logs, axis=0), np.nan)
    return Band(grid, np.exp(median), np.exp(logs.min(axis=0)), np.exp(logs.max(axis=0)))
