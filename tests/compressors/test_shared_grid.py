import numpy as np
import pytest

from proxfed.compressors.shared_grid import LEAST_SCALE, POWER_BITS, ScaleRule, SharedGrid


def play(rule, vectors):
    """One round. Returns whether it is used, and the relative error of its sum."""
    grid, senders = SharedGrid(rule.bits, rule.scale), len(vectors)
    rounded = [grid.round(vector, senders) for vector in vectors]
    error = grid.total(sum(each.codes for each in rounded), senders) - vectors.sum(axis=0)
    is_used = rule.follow(sum(each.power for each in rounded), sum(each.is_clipped for each in rounded), senders)
    return is_used, np.linalg.norm(error) / (np.linalg.norm(vectors) or 1)


def until_used(rule, vectors):
    for rounds in range(1, 30):
        if (outcome := play(rule, vectors))[0]:
            return rounds, outcome[1]
    raise AssertionError("the round is repeated without end")


def normal(senders=5, length=50):
    return np.random.default_rng(0).normal(size=(senders, length))


@pytest.mark.parametrize("senders", [3, 4, 5, 300])
@pytest.mark.parametrize("bits", [4, 6, 32])
def test_the_highest_words_of_all_senders_fit_their_rings(senders, bits):
    grid = SharedGrid(bits, 1.0)
    codes, power, is_clipped, _ = grid.round(np.array([1e200, -1e200]), senders)
    assert (codes.tolist(), is_clipped) == ([2**bits - 1, 0], True)
    assert 2 ** (grid.ring_bits(senders) - 1) <= senders * codes[0] < 2 ** grid.ring_bits(senders)
    assert 2**POWER_BITS - senders <= senders * power < 2**POWER_BITS


@pytest.mark.parametrize("size", [1e-25, 1e-3, 1.0, 1e25])
@pytest.mark.parametrize(("bits", "clipping", "error"), [(6, "made up for", 0.2), (32, "spoils the round", 2e-6)])
def test_trials_find_a_scale_that_fits_any_size(size, bits, clipping, error):
    rounds, found = until_used(ScaleRule(bits, clipping), size * normal())
    assert found < error
    assert rounds <= 2 + abs(np.log10(size)) / 1.8


def test_zeros_are_exact_and_values_below_the_least_scale_end_the_trials():
    rule = ScaleRule(6, "lost")
    assert (play(rule, np.zeros((3, 4))), rule.scale, rule.is_found) == ((True, 0), 1.0, False)
    until_used(rule, 1e-40 * normal())
    assert rule.scale == LEAST_SCALE


def test_one_dominant_sender_ends_the_trials_of_a_method_that_cannot_take_clipping():
    vectors = normal(200) * np.r_[1e3, np.ones(199)][:, None]
    assert until_used(ScaleRule(6, "spoils the round"), vectors)[1] < 0.1


def test_a_dominant_sender_is_not_clipped_for_long_where_that_is_a_loss():
    vectors, errors = normal(100) * np.r_[1e3, np.ones(99)][:, None], {}
    for clipping in ("lost", "made up for"):
        rule = ScaleRule(6, clipping)
        errors[clipping] = max([play(rule, vectors)[1] for _ in range(12)][6:])
    assert errors["lost"] < 0.2 < 0.4 < errors["made up for"]


def test_the_scale_is_back_at_once_after_an_outlier():
    rule = ScaleRule(32, "spoils the round")
    until_used(rule, normal())
    assert until_used(rule, 1e17 * normal())[1] < 1e-6
    assert until_used(rule, normal()) == (1, pytest.approx(0, abs=1e-6))


def test_a_return_to_the_usual_size_is_no_outlier():
    """As when a group is back, and the others have repeated their replies meanwhile."""
    rule = ScaleRule(32, "spoils the round")
    for size in (1, *[0] * 40):
        until_used(rule, size * normal())
    assert rule.scale == LEAST_SCALE
    until_used(rule, normal())
    assert until_used(rule, normal())[0] == 1
