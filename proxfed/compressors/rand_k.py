"""Rand-k: k of the d coordinates, drawn uniformly. Only their values travel; both ends derive the indices."""

import numpy as np

from proxfed.arrays import Floats, Ints
from proxfed.sampling.keyed import Draws, Purpose


def shared_rand_k(draws: Draws, k: int, d: int) -> Ints:
    """The k indices that all clients use in this round."""
    return draws.subset(Purpose.RAND_K, k, d)


def independent_rand_k(draws: Draws, clients: Ints, k: int, d: int) -> Ints:
    """A row of k indices per client."""
    return draws.subsets(Purpose.RAND_K, k, d, clients)


def kept_values(draws: Draws, clients: Ints, k: int, vectors: Floats) -> Floats:
    """What each client sends of its row of `vectors`, under independent rand-k."""
    return np.take_along_axis(vectors, independent_rand_k(draws, clients, k, vectors.shape[1]), axis=1)


def in_place(draws: Draws, clients: Ints, d: int, values: Floats) -> Floats:
    """The rows of `kept_values` as whole vectors, with zeros elsewhere. Times d/k, they are unbiased."""
    return scattered(independent_rand_k(draws, clients, values.shape[1], d), values, d)


def scattered(indices: Ints, values: Floats, d: int) -> Floats:
    vectors = np.zeros((len(values), d))
    np.put_along_axis(vectors, indices, values, axis=1)
    return vectors
