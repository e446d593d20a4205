"""Rand-k: k of the d coordinates, drawn uniformly. Only their values travel; both ends derive the indices."""

from proxfed.arrays import Ints
from proxfed.sampling.keyed import Draws, Purpose


def shared_rand_k(draws: Draws, k: int, d: int) -> Ints:
    """The k indices that all clients use in this round."""
    return draws.subset(Purpose.RAND_K, k, d)


def independent_rand_k(draws: Draws, clients: Ints, k: int, d: int) -> Ints:
    """A row of k indices per client."""
    return draws.subsets(Purpose.RAND_K, k, d, clients)
