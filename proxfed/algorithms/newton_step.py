"""The minimiser of a quadratic model plus the penalty, whatever the columns' units and however they depend."""

import numpy as np
from scipy.linalg import cho_solve, lapack, lstsq, solve_triangular

from proxfed.arrays import Floats
from proxfed.models.penalty import Penalty

# The penalised search meets each pattern of signs once at most, and in practice ends within a few.
_MOST_PATTERNS = 100


def newton_step(x: Floats, gradient: Floats, hessian: Floats, g: Penalty, noise: float) -> Floats:
    """The p that minimises gradient p + p hessian p / 2 + g(x + p). `noise` is the Hessian's relative error."""
    if g.is_zero:
        return -shortest_solution(hessian, gradient, noise)
    return _penalised_minimiser(x, gradient, hessian, g, noise) - x


def shortest_solution(matrix: Floats, vector: Floats, noise: float) -> Floats:
    """Of a positive semidefinite system. Gradient methods from 0 find the shortest too, so all methods agree."""
    d, diagonal = len(vector), np.diag(matrix)
    # All columns get about the same size, but of two that say the same the larger is kept: the smaller may be the
    # mere rounding error of a constant column's mean.
    preference = 1 + np.argsort(np.argsort(diagonal, kind="stable")) / (10 * d)
    scale = np.divide(preference, np.sqrt(np.maximum(diagonal, 0)), out=np.zeros(d), where=diagonal > 0)
    factor, pivots, rank, _ = lapack.dpstrf(matrix * scale * scale[:, None], tol=noise * np.sqrt(d))
    kept, aliased, solution = pivots[:rank] - 1, pivots[rank:] - 1, np.zeros(d)
    if not rank:
        return solution
    upper = factor[:rank, :rank]
    solution[kept] = scale[kept] * cho_solve((upper, False), scale[kept] * vector[kept], check_finite=False)
    if (free := np.flatnonzero(scale[aliased])).size:
        null = np.zeros((d, free.size))
        null[aliased[free], np.arange(free.size)] = 1
        weights = solve_triangular(upper, factor[:rank, rank + free], check_finite=False)
        null[kept] = -scale[kept, None] * weights / scale[aliased[free]]
        solution -= null @ lstsq(null, solution, check_finite=False)[0]
    return solution


def _penalised_minimiser(x: Floats, gradient: Floats, hessian: Floats, g: Penalty, noise: float) -> Floats:
    """Coordinate descent finds which coordinates are free, and their system is then solved exactly.

    Coordinate descent alone would crawl along correlated columns.
    """
    diagonal = np.diag(hessian)
    # Where columns depend, the model is flat, and only l1 has a slope. This makes the way to the next kink finite.
    ridge = 100 * noise * np.maximum(diagonal, np.median(diagonal[diagonal > 0]) if diagonal.max() > 0 else 1.0)
    hessian, y, pattern = hessian + np.diag(ridge), x.copy(), None
    for _ in range(_MOST_PATTERNS):
        slope = gradient + hessian @ (y - x)
        for j in range(len(x)):
            step = 1 / hessian[j, j]
            moved = g.prox(y[j : j + 1] - step * slope[j], step, np.array([j]))[0]
            slope += (moved - y[j]) * hessian[j]
            y[j] = moved
        is_settled = pattern is not None and all(map(np.array_equal, pattern, g.smooth_part(y)))
        while _move_to_next_kink(y, gradient + hessian @ (y - x), hessian, g):
            pass
        if is_settled:
            break
        pattern = g.smooth_part(y)
    return y


def _move_to_next_kink(y: Floats, slope: Floats, hessian: Floats, g: Penalty) -> bool:
    """Moves the free coordinates towards their minimiser, in place. True if one stopped at 0 or at a bound."""
    is_free, penalty_slope = g.smooth_part(y)
    if not (free := np.flatnonzero(is_free)).size:
        return False
    move = -shortest_solution(hessian[np.ix_(free, free)], (slope + penalty_slope)[free], noise=0.0)
    own, is_weight = y[free], free < g.weights
    kinks = np.where(is_weight, np.where(move > 0, g.upper, g.lower), np.copysign(np.inf, move))
    if g.l1:
        kinks[is_weight & (own * move < 0) & (own * kinks < 0)] = 0
    lengths = np.divide(kinks - own, move, out=np.full(free.size, np.inf), where=move != 0)
    first = int(np.argmin(lengths))
    y[free] += min(lengths[first], 1) * move
    y[: g.weights] = np.clip(y[: g.weights], g.lower, g.upper)
    if lengths[first] < 1:
        y[free[first]] = kinks[first]
    return bool(lengths[first] < 1)
