"""The real data sets that scikit-learn ships, which need no download."""

import numpy as np

from proxfed.data.table import Table


def load_builtin(name: str) -> Table:
    from sklearn import datasets

    bunch = getattr(datasets, f"load_{name}")()
    features = np.ascontiguousarray(bunch.data, dtype=np.float64)
    return Table(features, bunch.target.astype(np.float64), "table", tuple(map(str, bunch.feature_names)))
