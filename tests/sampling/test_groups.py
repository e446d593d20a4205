import itertools

import numpy as np
import pytest

from proxfed.algorithms.problem import Problem, Round
from proxfed.models.penalty import Penalty
from proxfed.sampling.groups import GroupSampling, among_groups
from proxfed.sampling.keyed import Draws
from proxfed.sampling.participation import Independent, UniformCohort

GROUPS = ((0, 4, 5), (1, 2, 3, 6, 14), (7, 8, 9), (10, 11, 12, 13))


def cohorts_with_chances(drawn):
    if isinstance(drawn, UniformCohort):
        cohorts = list(itertools.combinations(range(drawn.clients), drawn.size))
        return [(cohort, 1 / len(cohorts)) for cohort in cohorts]
    coins = map(np.array, itertools.product([0, 1], repeat=drawn.clients))
    p = np.array(drawn.probabilities)
    return [(np.flatnonzero(heads), np.prod(np.where(heads, p, 1 - p))) for heads in coins]


@pytest.mark.parametrize("groups", [GROUPS, ((0, 1, 2), (3, 4, 5), (6, 7, 8), (9, 10, 11))], ids=["unequal", "equal"])
@pytest.mark.parametrize(
    "drawn", [UniformCohort(4, 1), UniformCohort(4, 3), UniformCohort(4, 4), Independent((0.2, 0.5, 0.2, 1.0))]
)
@pytest.mark.parametrize("keep", [0.3, 1.0])
def test_the_constants_of_groups_match_an_enumeration(groups, drawn, keep):
    sampling, weights, empty, size = GroupSampling(groups, drawn), np.zeros(sum(map(len, groups))), 0.0, 0.0
    for cohort, chance in cohorts_with_chances(drawn):
        size += chance * sum(len(groups[group]) for group in cohort)
        for stays in itertools.product([0, 1], repeat=len(cohort)):
            left = [client for group in itertools.compress(cohort, stays) for client in groups[group]]
            both = chance * np.prod([keep if each else 1 - keep for each in stays])
            weights[left] += both / max(len(left), 1)
            empty += both * (not left)
    assert (sampling.p_empty(keep), sampling.expected_size) == pytest.approx((empty, size))
    assert sampling.p_tilde(keep) == pytest.approx(weights / (1 - empty), rel=1e-12)


def test_a_cohort_is_the_nearest_number_of_groups_and_never_none():
    assert [among_groups(UniformCohort(15, size), GROUPS).size for size in (1, 5, 6, 8, 13, 15)] == [1, 1, 2, 2, 3, 4]


def test_groups_are_asked_and_drop_out_whole():
    problem = Problem(np.zeros(2), 1.0, 1.0, UniformCohort(15, 8), Penalty(), dropout=0.25, groups=GROUPS)
    rounds = [Round.drawn(Draws(0, number), problem) for number in range(1000)]
    for part, chance in (("cohort", 0.5), ("present", 0.375)):
        shares = np.array([[np.isin(group, getattr(each, part)).mean() for group in GROUPS] for each in rounds])
        assert set(shares.ravel()) == {0, 1}
        assert shares.mean(axis=0) == pytest.approx([chance] * 4, abs=0.05)
