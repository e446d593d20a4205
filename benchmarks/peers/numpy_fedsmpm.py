"""FedSMPM with k = 1 on quadratics, as a NumPy loop that is vectorised over the clients."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from peers.shards import Floats

# The coordinate that each client sends, and a uniform number for each coordinate.
Draw: TypeAlias = tuple[NDArray[np.int64], Floats]


class FedSMPM:
    def __init__(self, A: Floats, b: Floats, stepsize: float, eta: float, p_hat: float) -> None:
        self._stepsize, self._t, self._p_hat = stepsize, stepsize * eta, p_hat
        self._inverses, self._offsets = np.linalg.inv(np.eye(b.shape[1]) + self._t * A), self._t * b

    def own_draws(self, rounds: int) -> Iterator[Draw]:
        rng, (n, d) = np.random.default_rng(0), self._offsets.shape
        return zip(rng.integers(d, size=(rounds, n)), rng.random((rounds, d)), strict=True)

    def run(self, x0: float, draws: Iterable[Draw], full_prox: bool) -> Floats:
        n, d = self._offsets.shape
        # A client needs its u_i only in t (u_i + b_i), so that is what is kept.
        x, u, shifts, clients = np.full(d, x0), np.zeros(d), self._offsets.copy(), np.arange(n)
        for kept, coins in draws:
            x_hat = x - self._stepsize * u
            if full_prox:
                y = (self._inverses @ (x_hat + shifts)[:, :, None])[clients, kept, 0]
            else:
                y = np.vecdot(self._inverses[clients, kept], x_hat + shifts)
            c = y - x_hat[kept]
            shifts[clients, kept] -= c
            senders, total = np.bincount(kept, minlength=d), np.bincount(kept, c, d)
            x = np.where((senders > 0) | (coins < self._p_hat), x_hat + total / np.maximum(senders, 1), x)
            u -= total / (n * self._t)
        return x
