from fractions import Fraction

import numpy as np
import pytest

from proxfed.aggregation.aggregator import Aggregator
from proxfed.aggregation.moments import moments_aggregation, pooled_moments
from proxfed.data.schema.scaling import moments, scaling_of


def pooled(tables):
    aggregator = Aggregator(moments_aggregation(tables[0].shape[1]))
    aggregator.add(list(range(len(tables))), list(map(moments, tables)))
    return pooled_moments(aggregator.total())


@pytest.mark.parametrize("offset", [0, 2024, 1.7e9, -3e14])
def test_the_spread_between_clients_survives_a_large_mean(offset):
    rng = np.random.default_rng(0)
    # Sizes that are powers of two make each client's own mean exact, so that any error is the pooling's.
    tables = [offset + rng.integers(-9, 9, (size, 1)) + 3.0 * place for place, size in enumerate([2, 8, 4, 4, 1])]
    values = [Fraction(value) for table in tables for value in table[:, 0]]
    mean = sum(values) / len(values)
    found = pooled(tables)
    assert (found.present[0], found.mean[0]) == (19, pytest.approx(float(mean), rel=1e-15))
    assert found.spread[0] == pytest.approx(
        float(sum((value - Fraction(found.mean[0])) ** 2 for value in values)), 1e-12
    )


@pytest.mark.parametrize("value", [0.0, 0.1, 1 / 3, 1.7e9 + 0.1, 1e-30, 1e100])
def test_a_constant_column_is_not_blown_up(value):
    tables = [np.full((size, 1), value) for size in (3, 7, 11)]
    assert scaling_of(pooled(tables), 21, np.array(["a"]), fill=False, centre=True, scale=True).scale == [1]


def test_missing_cells_count_for_nothing():
    found = pooled([np.array([[np.nan, 1.0], [np.nan, 2.0]]), np.array([[4.0, np.nan], [6.0, 6.0]])])
    assert np.array(found).tolist() == [[2, 3], [5, 3], [2, 14]]
