"""Ways to split the rows of one table among clients, and to hold some of a client's rows out for testing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, softmax

from proxfed.arrays import Floats, Ints
from proxfed.data.table import Table
from proxfed.errors import InputError
from proxfed.sampling.keyed import Draws, Purpose

# A numeric label with more values than this is skewed by deciles, not by value.
_MOST_STRATA = 100


def split(table: Table, how: str, clients: int, seed: int, alpha: float) -> list[Ints]:
    """The rows of each client. None is left without a row."""
    if clients > len(table):
        raise InputError(f"data.clients: {clients} clients cannot share {len(table)} rows; use fewer clients")
    if how == "contiguous":
        return np.array_split(np.arange(len(table)), clients)
    if how == "sorted":
        return np.array_split(np.argsort(table.labels, kind="stable"), clients)
    shuffled = Draws(seed).permutation(Purpose.PARTITION, len(table))
    if how == "iid":
        return np.array_split(shuffled, clients)
    return _dirichlet(_strata(table.labels), shuffled, clients, seed, alpha)


def split_by_group(groups: NDArray[Any]) -> dict[str, Ints]:
    """A client per value, in the order of first appearance."""
    names, first, group_of_row = np.unique(groups, return_index=True, return_inverse=True)
    rows = _rows_by_owner(group_of_row, len(names))
    return {str(names[group]): rows[group] for group in np.argsort(first)}


def hold_out(table: Table, fraction: float, seed: int, client: int) -> tuple[Table, Table | None]:
    """(training rows, test rows). At least one row stays for training."""
    count = min(round(fraction * len(table)), len(table) - 1)
    if count == 0:
        return table, None
    order = Draws(seed).permutation(Purpose.HOLDOUT, len(table), client)
    return table.take(np.sort(order[count:])), table.take(np.sort(order[:count]))


def _strata(labels: NDArray[Any]) -> Ints:
    values, strata = np.unique(labels, return_inverse=True)
    if len(values) <= _MOST_STRATA or labels.dtype.kind != "f":
        return strata
    return np.searchsorted(np.quantile(labels, np.arange(1, 10) / 10), labels)


def _dirichlet(strata: Ints, shuffled: Ints, clients: int, seed: int, alpha: float) -> list[Ints]:
    """Each stratum is shared out in proportions drawn from Dirichlet(alpha)."""
    owner = np.empty(len(strata), dtype=np.int64)
    for stratum, places in enumerate(_rows_by_owner(strata[shuffled], int(strata.max()) + 1)):
        cuts = np.round(np.cumsum(_shares(seed, stratum, clients, alpha))[:-1] * len(places))
        owner[shuffled[places]] = np.searchsorted(cuts, np.arange(len(places)), side="right")
    shards = _rows_by_owner(owner, clients)
    sizes = np.bincount(owner, minlength=clients)
    for empty in np.flatnonzero(sizes == 0):
        largest = np.argmax(sizes)
        shards[empty], shards[largest] = shards[largest][-1:], shards[largest][:-1]
        sizes[largest] -= 1
    return shards


def _shares(seed: int, stratum: int, clients: int, alpha: float) -> Floats:
    """Gamma(alpha) is Gamma(alpha + 1) U^(1/alpha). In logarithms that survives a tiny alpha, where it underflows."""
    first, second = np.maximum(Draws(seed).uniform(Purpose.PARTITION, 2 * clients, stratum + 1), 2.0**-54).reshape(
        2, -1
    )
    return np.asarray(softmax(np.log(gammaincinv(alpha + 1, first)) + np.log(second) / alpha))


def _rows_by_owner(owner: Ints, owners: int) -> list[Ints]:
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=owners))[:-1])
