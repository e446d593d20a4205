"""The quadratics of section 6.3 of "The Stochastic Multi-Proximal Method"."""

import numpy as np
from scipy.special import ndtri

from proxfed.arrays import Floats
from proxfed.sampling.keyed import Draws, Purpose


def random_quadratic(seed: int, client: int, d: int, L: float, mu: float) -> tuple[Floats, Floats]:
    """(A, b): eigenvalues uniform in [mu, L] in a uniformly random basis, and entries of b uniform in [0, L]."""
    uniform = Draws(seed).uniform(Purpose.SYNTHETIC, d * (d + 2), client).reshape(d + 2, d)
    # A draw of exactly 0 would become minus infinity.
    basis = np.linalg.qr(ndtri(np.maximum(uniform[2:], 2.0**-54))).Q
    A = (basis * (mu + (L - mu) * uniform[0])) @ basis.T
    return (A + A.T) / 2, L * uniform[1]
