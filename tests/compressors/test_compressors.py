import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from proxfed.compressors.permutation import PermutationMask
from proxfed.compressors.rand_k import RandK
from proxfed.sampling.keyed import Draws


@given(c=st.integers(2, 30), d=st.integers(1, 30), data=st.data())
def test_the_mask_gives_each_coordinate_to_s_clients_and_spreads_the_load(c, d, data):
    s, cohort = data.draw(st.integers(2, c)), 3 * np.arange(c)
    mask = PermutationMask(s, d).coordinates(Draws(0, 1), cohort, cohort)
    assert PermutationMask(s, d).lengths(Draws(0, 1), cohort, cohort) == list(map(len, mask))
    assert np.bincount(np.concatenate(mask), minlength=d).tolist() == [s] * d
    assert all(len(set(q)) == len(q) in (s * d // c, -(-s * d // c)) for q in mask)
    assert np.array_equal(PermutationMask(s, d).coordinates(Draws(0, 1), cohort, cohort[-1:])[0], mask[-1])


@given(d=st.integers(1, 200), data=st.data())
def test_rand_k_keeps_k_distinct_coordinates_whoever_else_draws(d, data):
    k = data.draw(st.integers(1, d))
    rand_k = RandK(k, d)
    rows = rand_k.independent(Draws(0, 1), np.arange(4))
    assert all(len(set(row) & set(range(d))) == k for row in [*rows, rand_k.shared(Draws(0, 1))])
    assert np.array_equal(rand_k.independent(Draws(0, 1), np.array([2]))[0], rows[2])
