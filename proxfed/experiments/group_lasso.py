"""Section 7.2 of "Dualize, Split, Randomize", on 5,000 of MNIST's 70,000 images.

The paper does not say how the digits become two classes. Here they are 0 to 4 and 5 to 9, and pixels run from 0 to 1.
"""

import math
from itertools import product

from proxfed.experiments.base import Context
from proxfed.experiments.datasets import MNIST, load
from proxfed.experiments.gradient_study import BATCH, Lasso, reference_solution, study
from proxfed.solvers import Logistic, overlapping_group_norm


def neighbourhoods(side: int) -> list[list[int]]:
    """Each pixel with those above, below and beside it."""
    cross = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
    return [
        [(row + i) * side + column + j for i, j in cross if 0 <= row + i < side and 0 <= column + j < side]
        for row, column in product(range(side), repeat=2)
    ]


def problem(context: Context) -> Lasso:
    pixels, digits = load(MNIST, context)
    kept = slice(None, None, 5 if context.quick else 1)
    W, a = pixels[kept] / 255, digits[kept] >= 5
    (n, p), nu = W.shape, Logistic(W, a).L
    f, (h, K) = Logistic(W, a, l2=2 * nu / n), overlapping_group_norm(neighbourhoods(math.isqrt(p)), p, nu / (5 * n))
    x_star = reference_solution("pddy", f=f, h=h, K=K, gradient="saga", batch_size=BATCH, stepsize=1 / nu)
    return Lasso(n, f, h, K, x_star)


EXPERIMENT = study("overlapping group lasso on MNIST", "7.2", problem)
