"""Harrell's concordance: how often, of two rows, the one whose event came first has the higher score."""

import numpy as np

from proxfed.arrays import Floats, Ints
from proxfed.compiling import compiled


def concordant_pairs(times: Floats, events: Floats, scores: Floats, weights: Floats) -> tuple[float, float]:
    """(concordant, comparable), where a pair counts the product of its weights, and half of that for equal scores.

    An event is comparable with every row that is followed longer, or is censored at its very time.
    """
    order = np.lexsort((events, -times))
    ranks = np.unique(scores, return_inverse=True)[1].astype(np.int64)
    return _count(times[order], events[order], ranks[order], weights[order])


@compiled
def _count(times: Floats, events: Floats, ranks: Ints, weights: Floats) -> tuple[float, float]:
    """The latest rows come first. A Fenwick tree holds the weights of those that outlast the current one, by rank."""
    tree, added = np.zeros(len(times) + 1), 0
    concordant = comparable = outlasting = 0.0
    for row in range(len(times)):
        if not events[row]:
            continue
        while times[added] > times[row] or not events[added]:
            node = ranks[added] + 1
            while node < len(tree):
                tree[node] += weights[added]
                node += node & -node
            outlasting += weights[added]
            added += 1
        for node in (ranks[row], ranks[row] + 1):
            while node > 0:
                concordant += weights[row] * tree[node] / 2
                node -= node & -node
        comparable += weights[row] * outlasting
    return min(concordant, comparable), comparable
