import numpy as np

from proxfed.aggregation.grid_sum import GridSum


def test_the_sum_is_accurate_and_has_the_same_bits_in_any_order_and_grouping():
    rng = np.random.default_rng(0)
    rows = (rng.normal(size=(30, 40_000)) * 10.0 ** rng.integers(-9, 3, size=(30, 40_000))).astype(np.float32)
    whole, first, second = (GridSum(rows.shape[1]) for _ in range(3))
    whole.add_rows(rows)
    first.add_rows(rows[:10:-1])
    second.add_at(np.tile(np.arange(rows.shape[1]), 11), rows[:11])
    first.merge(second.to_bytes())
    assert bytes(first.to_bytes()) == bytes(whole.to_bytes())
    assert np.allclose(whole.total(), rows.sum(axis=0, dtype=np.float64), rtol=1e-7, atol=1e-9)
