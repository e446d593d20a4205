"""Scaffnew as a vectorised SciPy loop: one block-diagonal matrix gives all clients' gradients at once."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from peers.shards import Floats, Shard


class Scaffnew:
    def __init__(self, shards: list[Shard], stepsize: float, p: float) -> None:
        rows = sparse.block_diag([shard.rows for shard in shards], format="csr")
        rows.indices, rows.indptr = sparse.safely_cast_index_arrays(rows, np.int32)
        self._all, self._clients = Shard(rows, shards[0].weight), len(shards)
        self._stepsize, self._p = stepsize, p

    def run(self, steps_of_rounds: Iterable[int]) -> Floats:
        x, h = np.zeros((2, self._all.rows.shape[1]))
        for steps in steps_of_rounds:
            for _ in range(steps):
                x -= self._stepsize * (self._all.gradient(x) - h)
            mean = np.tile(x.reshape(self._clients, -1).mean(axis=0), self._clients)
            h += self._p / self._stepsize * (mean - x)
            x = mean
        return x.reshape(self._clients, -1)[0]
