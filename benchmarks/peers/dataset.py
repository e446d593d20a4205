"""w8a, or random data of its shape, and its sorted split among clients."""

from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from peers.shards import Floats, Shard

ROWS, FEATURES, NONZEROS, POSITIVES = 49_749, 300, 579_586, 1_479


def write_random(path: Path) -> None:
    rng = np.random.default_rng(0)
    X = sparse.random_array((ROWS, FEATURES), density=NONZEROS / (ROWS * FEATURES), format="csr", rng=rng)
    X.data[:] = 1
    scores = X @ rng.normal(size=FEATURES) + rng.logistic(size=ROWS)
    dump_svmlight_file(X, np.where(scores >= np.sort(scores)[-POSITIVES], 1, -1), str(path), zero_based=False)


class Dataset:
    def __init__(self, path: Path) -> None:
        self.path = path
        X, self._y = load_svmlight_file(str(path))
        # SciPy's products are faster with narrow indices.
        self._X = sparse.csr_array((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)
        self.dimension: int = X.shape[1]

    def split(self, clients: int) -> list[tuple[sparse.csr_array, Floats]]:
        """Each client's rows, and their labels of -1 and 1."""
        return [(self._X[rows], self._y[rows]) for rows in np.array_split(np.argsort(self._y, kind="stable"), clients)]

    def weight(self, clients: int) -> float:
        """With this factor on each row's loss, the mean of the clients' functions is the pooled objective."""
        return clients / len(self._y)

    def shards(self, clients: int) -> list[Shard]:
        return [Shard(X.multiply(y[:, None]).tocsr(), self.weight(clients)) for X, y in self.split(clients)]
