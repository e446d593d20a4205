import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxfed.aggregation.gradient_probe import GradientCoder, Probe


def gradients_with_mean(mean, clients, seed):
    """Each is of size 1, however small their mean."""
    rows = np.random.default_rng(seed).normal(size=(clients, len(mean)))
    return rows - rows.mean(axis=0) + mean


def through_words(coder, probe, gradients):
    encoded = [coder.encode(probe, gradient) for gradient in gradients]
    words = sum(np.frombuffer(each, probe.word).astype(np.int64) for _, each, _ in encoded)
    return coder.mean(probe, words, sum(check or 0 for *_, check in encoded), len(gradients))


@given(st.integers(1, 40), st.integers(1, 50), st.integers(-9, 3), st.integers(-8, 8), st.integers(0, 99))
def test_checked_words_give_the_mean_or_nothing(d, clients, size, surprise, seed):
    mean = np.random.default_rng(seed).normal(size=d) * 10.0**size
    norm, gradients = np.linalg.norm(mean), gradients_with_mean(mean, clients, seed)
    probe = Probe.near(norm * 10.0**surprise, d, clients, checked=True)
    found = through_words(GradientCoder(seed, d), probe, gradients)
    if found is None:
        assert surprise != 0 or size < -7
    else:
        assert np.linalg.norm(found) == pytest.approx(norm, rel=1e-5)


def test_an_overflow_that_lands_on_a_plausible_value_is_noticed():
    probe, coder = Probe.near(1e-6, 5, 4, checked=True), GradientCoder(0, 5)
    mean = np.full(5, 3e-7)
    assert through_words(coder, probe, gradients_with_mean(mean, 4, 0)) == pytest.approx(mean, rel=1e-6)
    mean[2] += 2.0 ** (probe.exponent + 32) / 4
    assert through_words(coder, probe, gradients_with_mean(mean, 4, 0)) is None


@pytest.mark.parametrize("checked", [False, True])
def test_words_do_not_hide_an_infinite_gradient(checked):
    gradients = np.array([[1.0, np.inf], [1.0, 1.0]])
    assert through_words(GradientCoder(0, 2), Probe.near(1.0, 2, 2, checked), gradients) is None


def test_a_sketchs_squared_norm_is_unbiased():
    mean = 1e-7 * np.random.default_rng(0).normal(size=200) ** 3
    norm, gradients = np.linalg.norm(mean), gradients_with_mean(mean, 6, 0)
    sketches = [through_words(GradientCoder(seed, 200), Probe.near(norm, 8, 6), gradients) for seed in range(400)]
    squares = np.sum(np.square(sketches), axis=1) / norm**2
    assert squares.mean() == pytest.approx(1, abs=0.08)
    assert squares.std() < 0.55
