import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard

from proxfed.compressors import quantiser, short_floats


def round_trip(values, bits, seed=0):
    coins = np.random.default_rng(seed).random(len(values))
    data = quantiser.encode(values, bits, coins)
    return data, quantiser.decode(data, bits, coins)


@given(st.integers(1, 1500), st.integers(4, 16), st.integers(-290, 290), st.sampled_from(["even", "spike", "skewed"]))
def test_the_error_is_a_share_of_the_vector_whatever_its_size_and_shape(length, bits, exponent, shape):
    rng = np.random.default_rng(length)
    values = {"even": np.ones(length), "spike": np.eye(1, length)[0], "skewed": rng.standard_cauchy(length)}[shape]
    data, decoded = round_trip(values * 10.0**exponent, bits)
    assert len(data) == -(-length * bits // 8) + 2 * -(-length // 512)
    assert np.linalg.norm(decoded / 10.0**exponent - values) < 0.3 * np.linalg.norm(values)


@pytest.mark.parametrize(("bits", "least"), [(4, 0.01154), (5, 0.00349)])
def test_the_error_is_near_that_of_the_best_even_grid_for_a_gaussian(bits, least):
    """`least` is from Table II of Max (1960)."""
    values = np.random.default_rng(0).normal(size=51_200)
    assert np.mean((round_trip(values, bits)[1] - values) ** 2) == pytest.approx(least, rel=0.05)


def test_the_bytes_are_those_of_the_protocol_page():
    rng = np.random.default_rng(1)
    values, coins = rng.normal(size=11), rng.random(11)
    data = quantiser.encode(values, 5, coins)
    step = np.array([int.from_bytes(data[:2], "little") << 47]).view(np.float64)[0]
    codes = np.array([int.from_bytes(data[2:], "little") >> 5 * j & 31 for j in range(11)])
    expected, H = (codes - 15.5) * step, hadamard(8) / np.sqrt(8)
    expected[-8:] = H @ expected[-8:]
    expected *= (-1) ** np.floor(4 * coins)
    expected[:8] = H @ expected[:8]
    expected *= (-1) ** np.floor(2 * coins)
    assert quantiser.decode(data, 5, coins) == pytest.approx(expected, abs=1e-14)


def test_zero_stays_zero_and_an_overflow_stays_visible():
    assert not round_trip(np.zeros(9), 4)[1].any()
    for value in (np.inf, np.nan):
        assert not np.isfinite(round_trip(np.array([1.0, value, 2.0]), 4)[1]).all()


@given(st.floats(2**-11, 28), st.sampled_from([-1, 1]), st.sampled_from([4, 8, 32, 64]))
def test_a_short_float_is_near_and_then_crosses_unchanged(size, sign, bits):
    near = short_floats.nearest(sign * size, bits)
    assert near == pytest.approx(sign * size, rel=1 / 16 if bits == 4 else 1e-3)
    assert short_floats.nearest(near, bits) == near
