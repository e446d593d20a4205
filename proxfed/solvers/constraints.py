"""Recognises linear constraints by their prox, which is all that a term must show."""

import numpy as np

from proxfed.solvers.problem import Proximable
from proxfed.solvers.spectrum import is_close, probes

# Probes near and far: a box looks affine from inside, and a small one like a point from afar.
_SCALES = (1e-3, 1.0, 1e4, 1e8, 1e12)


def is_affine_set(term: Proximable, length: int) -> bool:
    """Whether the prox is an affine map that ignores its step."""
    inside = term.prox(np.zeros(length), 1.0)
    size = float(np.linalg.norm(inside))
    for scale in _SCALES:
        move = scale * probes(length)[0]
        near, far = term.prox(inside + move, 1e-6), term.prox(inside - 2 * move, 1e6)
        if not is_close(far - inside, -2 * (near - inside), 1e-3 * size + float(np.linalg.norm(move))):
            return False
    return True


def is_point(affine_set: Proximable, length: int) -> bool:
    first, second = probes(length)
    return is_close(affine_set.prox(first, 1.0), affine_set.prox(second, 1.0), 1.0)
