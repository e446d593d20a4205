"""The sampler and the accounting, against independent references."""

import math

import numpy as np
import pytest
from scipy import stats

from proxfed.aggregation.private import discrete_gaussian as sampler
from proxfed.aggregation.private.accounting import cost_of, epsilon_of
from proxfed.aggregation.private.discrete_gaussian import LARGEST_DEVIATION, discrete_gaussian

KEY = bytes(range(32))


@pytest.mark.parametrize("deviation", [1, 2, 3])
def test_small_deviations_pass_a_chi_square_test(deviation):
    draws, edge = discrete_gaussian(KEY, deviation, 200_000), 4 * deviation
    support = np.arange(-50, 51)
    chances = np.bincount(np.clip(support, -edge, edge) + edge, np.exp(-(support**2) / (2 * deviation**2)))
    counts = np.bincount(np.clip(draws, -edge, edge) + edge)
    assert stats.chisquare(counts, chances / chances.sum() * len(draws)).pvalue > 0.01
    # The test can tell it from a continuous Gaussian that was rounded.
    rounded = np.diff(stats.norm.cdf([-np.inf, *np.arange(0.5 - edge, edge), np.inf], scale=deviation))
    assert deviation > 2 or stats.chisquare(counts, rounded * len(draws)).pvalue < 0.01


@pytest.mark.parametrize("deviation", [2**23, 2**20 + 1, LARGEST_DEVIATION])
def test_large_deviations_are_normal_down_to_the_last_bits(deviation):
    draws = discrete_gaussian(KEY, deviation, 20_000)
    assert np.var(draws / deviation) == pytest.approx(1, rel=0.03)
    assert stats.kstest(draws / deviation, "norm").pvalue > 0.01
    assert stats.chisquare(np.bincount(draws % 16)).pvalue > 0.01
    # Each block has its own stream.
    assert abs(np.corrcoef(draws[:4096], draws[4096:8192])[0, 1]) < 0.05


def test_running_out_of_random_words_changes_no_draw(monkeypatch):
    expected = discrete_gaussian(KEY, 1000, 5000)
    monkeypatch.setattr(sampler, "_WORDS_EACH", 0)
    monkeypatch.setattr(sampler, "_SPARE_WORDS", 1)
    assert np.array_equal(discrete_gaussian(KEY, 1000, 5000), expected)


@pytest.mark.parametrize(("epsilon", "delta"), [(1, 1e-5), (4, 1e-5), (0.1, 1e-8), (12, 1e-3)])
def test_the_accounting_agrees_with_dp_accounting(epsilon, delta):
    dp_accounting = pytest.importorskip("dp_accounting")
    cost, accountant = cost_of(epsilon, delta), dp_accounting.pld.PLDAccountant()
    for share, count in ((0.02, 1), (0.15, 1), (0.83 / 30, 30)):
        accountant.compose(dp_accounting.GaussianDpEvent(1 / math.sqrt(share * cost)), count)
    assert accountant.get_epsilon(delta) == pytest.approx(epsilon, rel=1e-4)
    assert epsilon_of(cost / 3, delta) == pytest.approx(dp_accounting.get_epsilon_gaussian((cost / 3) ** -0.5, delta))


@pytest.mark.parametrize("epsilon", [1e-4, 1, 1000])
@pytest.mark.parametrize("delta", [1e-30, 1e-5, 0.5])
def test_cost_and_epsilon_are_inverses(epsilon, delta):
    assert epsilon_of(cost_of(epsilon, delta), delta) == pytest.approx(epsilon, rel=1e-6)
    assert epsilon_of(0, delta) == 0
