"""The proxes of a worker's clients, taken together."""

from collections.abc import Iterable

import numpy as np

from proxfed.arrays import Floats, Ints
from proxfed.models.local import Prox
from proxfed.models.quadratic import QuadraticProx, solve_each


class Proxes:
    """If all have a closed form, one compiled call serves them. It is the call that each makes alone, with its bits."""

    def __init__(self, proxes: Iterable[Prox]) -> None:
        self._each = list(proxes)
        closed = [prox for prox in self._each if isinstance(prox, QuadraticProx)]
        self.need_memory = len(closed) < len(self._each)
        if not self.need_memory:
            self._offsets = np.array([prox.offset for prox in closed])
            self._inverses = np.empty((len(closed), *closed[0].inverse.shape))
            for place, prox in zip(self._inverses, closed, strict=True):
                place[:], prox.inverse = prox.inverse, place
            # This loads the kernel, whose time belongs to the set-up.
            self(np.zeros(1, dtype=np.int64), self._offsets[:1], np.zeros((1, 1), dtype=np.int64), self._offsets)

    def __call__(self, rows: Ints, v: Floats, coordinates: Ints, memory: Floats) -> Floats:
        """As a `Prox`, with an entry of each argument for each of these rows."""
        if not self.need_memory:
            return solve_each(self._inverses, self._offsets, rows, v, coordinates)
        return np.array([self._each[row](v[i], coordinates[i], memory[i]) for i, row in enumerate(rows.tolist())])
