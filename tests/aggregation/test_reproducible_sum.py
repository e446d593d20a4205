"""Against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxfed.aggregation.reproducible_sum import ReproducibleSum

FLOATS = st.floats(-1e300, 1e300) | st.floats(-4, 4) | st.sampled_from([1e16, -1e16, 2.0**33, 5e-324])


def sum_of(terms, limbs=3):
    found = ReproducibleSum(1, limbs)
    found.add_rows(np.reshape(terms, (-1, 1)))
    return found


@given(st.lists(FLOATS, min_size=1, max_size=12), st.sampled_from([3, 5]))
def test_it_is_exact_down_to_its_last_limb(terms, limbs):
    exact, found = sum(map(Fraction, terms)), sum_of(terms, limbs)
    dropped = len(terms) * Fraction(max(map(abs, terms))) / 2 ** (32 * (limbs - 1))
    assert abs(sum(map(Fraction, found.expansion()[:, 0])) - exact) <= dropped
    assert abs(Fraction(found.total()[0]) - exact) <= dropped + abs(exact) / 2**51 + Fraction(5e-324)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_the_sum_of_one_term_is_that_term(term):
    assert sum_of([term]).total()[0] == term


@given(st.lists(FLOATS, max_size=12), st.data())
def test_no_order_or_grouping_changes_a_bit(terms, data):
    shuffled, merged = data.draw(st.permutations(terms)), ReproducibleSum(1, 3)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(terms)), max_size=3)))
    for group in np.split(np.array(shuffled), cuts):
        way = data.draw(st.sampled_from(["merged", "dense", "sparse"]))
        if way == "merged":
            merged.merge(sum_of(group).to_bytes())
        elif way == "dense":
            merged.add_rows(group[:, None])
        else:
            merged.add_at(np.zeros(len(group), dtype=np.int64), group)
    assert merged.total().tobytes() == sum_of(terms).total().tobytes()


def test_each_coordinate_has_its_own_scale():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(7, 1300)) * 10.0 ** rng.integers(-200, 200, 1300)
    found = ReproducibleSum(1300, 3)
    found.add_rows(rows)
    exact = [float(sum(map(Fraction, column))) for column in rows.T]
    assert found.total() == pytest.approx(exact, rel=1e-15, abs=0)


@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan])
def test_a_term_that_is_not_finite_spoils_its_own_coordinate_for_good(bad):
    part, whole = ReproducibleSum(2, 3), ReproducibleSum(2, 3)
    part.add_rows(np.array([[bad, 1.0], [1e308, 2.0]]))
    whole.merge(part.to_bytes())
    assert np.array_equal(whole.total(), [np.nan, 3.0], equal_nan=True)


def test_terms_outside_the_sum_are_refused():
    with pytest.raises(ValueError, match="rows of 2 values"):
        ReproducibleSum(2, 3).add_rows(np.zeros((1, 3)))
    with pytest.raises(IndexError):
        ReproducibleSum(2, 3).add_at(np.array([2]), np.ones(1))
