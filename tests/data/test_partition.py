import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxfed.data import partition
from proxfed.data.table import Table


def table(labels):
    return Table(np.arange(len(labels), dtype=float)[:, None], np.asarray(labels, dtype=float), "table")


@given(
    how=st.sampled_from(["iid", "contiguous", "sorted", "dirichlet"]),
    labels=st.lists(st.integers(0, 3), min_size=1, max_size=60),
    alpha=st.sampled_from([1e-9, 0.1, 1e9]),
    data=st.data(),
)
def test_every_row_goes_to_one_client_and_no_client_is_empty(how, labels, alpha, data):
    clients = data.draw(st.integers(1, len(labels)))
    shards = partition.split(table(labels), how, clients, 0, alpha)
    assert len(shards) == clients
    assert all(map(len, shards))
    assert sorted(np.concatenate(shards)) == list(range(len(labels)))


def test_sorted_is_stable_and_cuts_as_array_split():
    shards = partition.split(table([1, 0, 1, 0, 0]), "sorted", 2, 0, 1)
    assert [shard.tolist() for shard in shards] == [[1, 3, 4], [0, 2]]


@pytest.mark.parametrize("alpha", [0.1, 1.0, 10.0])
def test_dirichlet_shares_have_the_variance_of_their_distribution(alpha):
    rows, n = table(np.repeat(np.arange(100), 1000)), 10
    shares = [
        np.bincount(shard // 1000, minlength=100) / 1000 for shard in partition.split(rows, "dirichlet", n, 0, alpha)
    ]
    assert np.var(shares) == pytest.approx((n - 1) / (n * n * (n * alpha + 1)), rel=0.15)


def test_groups_become_clients_in_order_of_appearance():
    groups = partition.split_by_group(np.array(["b", "a", "b"]))
    assert [(name, rows.tolist()) for name, rows in groups.items()] == [("b", [0, 2]), ("a", [1])]


@pytest.mark.parametrize(("rows", "fraction", "held"), [(10, 0.3, 3), (2, 0.9, 1), (1, 0.9, 0)])
def test_holding_out_keeps_a_row_to_train_on(rows, fraction, held):
    parts = [part for part in partition.hold_out(table(np.zeros(rows)), fraction, 0, 0) if part is not None]
    assert len(parts[0]) == rows - held
    assert sorted(np.concatenate([part.features[:, 0] for part in parts])) == list(range(rows))
