"""Participation under secure sums, where a group of clients takes part as a whole or not at all."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from proxfed.arrays import Floats, Ints
from proxfed.sampling.keyed import Draws
from proxfed.sampling.participation import Independent, Participation, UniformCohort

# The members of each group, in ascending order.
Groups: TypeAlias = tuple[tuple[int, ...], ...]


def among_groups(participation: Participation, groups: Groups) -> Participation:
    """With each group as one client. A cohort is the whole number of groups that comes closest to its size."""
    if not groups:
        return participation
    if isinstance(participation, Independent):
        return Independent(tuple(participation.probabilities[members[0]] for members in groups))
    share = participation.size / participation.clients
    return UniformCohort(len(groups), max(1, int(share * len(groups) + 0.5)))


@dataclass(frozen=True)
class GroupSampling:
    """What `Participation` tells of clients, where `draws_of_groups` chooses their groups."""

    groups: Groups
    draws_of_groups: Participation

    @cached_property
    def sizes(self) -> Ints:
        return np.array([len(members) for members in self.groups], dtype=np.int64)

    @cached_property
    def group_of(self) -> Ints:
        group_of = np.empty(self.sizes.sum(), dtype=np.int64)
        group_of[np.concatenate(self.groups)] = np.repeat(np.arange(len(self.groups)), self.sizes)
        return group_of

    @property
    def expected_size(self) -> float:
        if isinstance(drawn := self.draws_of_groups, Independent):
            return float(np.sum(self.sizes * drawn.probabilities))
        return drawn.size * len(self.group_of) / drawn.clients

    def members(self, groups: Ints) -> Ints:
        is_chosen = np.zeros(len(self.groups), dtype=bool)
        is_chosen[groups] = True
        return np.flatnonzero(is_chosen[self.group_of])

    def draw(self, draws: Draws) -> Ints:
        return self.members(self.draws_of_groups.draw(draws))

    def p_empty(self, keep: float) -> float:
        """Here a whole group stays with probability `keep`."""
        return self.draws_of_groups.p_empty(keep)

    def p_tilde(self, keep: float) -> Floats:
        """A member of a small group weighs more: for it, the average is over fewer clients."""
        drawn, sizes, n = self.draws_of_groups, self.sizes, len(self.group_of)
        if drawn.everyone and keep == 1:
            return np.full(n, 1 / n)
        if np.all(sizes == sizes[0]):
            return np.asarray(drawn.p_tilde(keep)[self.group_of] / sizes[0])
        chances = np.array(drawn.probabilities) if isinstance(drawn, Independent) else np.ones(len(sizes))
        others = drawn.size - 1 if isinstance(drawn, UniformCohort) else len(sizes) - 1
        unconditional = _expected_weights(sizes, keep * chances, others)[self.group_of]
        return np.asarray(unconditional / unconditional.sum())


def _expected_weights(sizes: Ints, q: Floats, others: int) -> Floats:
    """For each group i, q_i E[1 / (size_i + S)], where S counts the clients that are left in `others` further groups.

    Those are drawn uniformly, and group j is left with probability q_j. The expectation is the integral over [0, 1] of
    t^(size_i - 1) E[t^S].
    """
    from scipy.special import roots_legendre

    # The integrand is a polynomial, and so many nodes are exact.
    nodes, weights = roots_legendre(int(sizes.sum()) // 2 + 1)
    t = (nodes + 1) / 2
    kinds, first, kind_of = np.unique(np.column_stack([sizes, q]), axis=0, return_index=True, return_inverse=True)
    factors, integrals = 1 + q[:, None] * (t ** sizes[:, None] - 1), np.empty(len(kinds))
    for kind, group in enumerate(first):
        expectation = _mean_product(np.delete(factors, group, axis=0), others)
        integrals[kind] = np.sum(weights / 2 * t ** (sizes[group] - 1) * expectation)
    return np.asarray(q * integrals[kind_of.ravel()])


def _mean_product(rows: Floats, count: int) -> Floats:
    """The product of `count` of the rows, averaged over all ways to choose them."""
    if count == len(rows):
        return np.asarray(rows.prod(axis=0))
    means, chosen = np.ones((count + 1, rows.shape[1])), np.arange(1, count + 1)[:, None]
    for seen, row in enumerate(rows, 1):
        # Among the rows seen so far, this is the share of the choices that have the newest.
        share = np.minimum(chosen / seen, 1)
        means[1:] = (1 - share) * means[1:] + share * row * means[:-1]
    return np.asarray(means[count])
