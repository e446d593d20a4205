"""Top-k: the k coordinates of largest size. They depend on the vector, so their indices must travel too."""

import numpy as np

from proxfed.arrays import Floats, Ints


def top_k(vectors: Floats, k: int) -> Ints:
    """For each row, its k indices in ascending order. Of equal sizes, the first wins."""
    return np.sort(np.argsort(-np.abs(vectors), axis=1, kind="stable")[:, :k], axis=1)
