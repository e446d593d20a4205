"""Section 7.1 of "Dualize, Split, Randomize", with its objective divided by n, so that its nu is n L."""

import numpy as np

from proxfed.experiments.base import Context
from proxfed.experiments.datasets import MUSHROOMS, load
from proxfed.experiments.gradient_study import Lasso, reference_solution, study
from proxfed.solvers import GroupNorm, L1Norm, LeastSquares

MATRICES, ROWS_EACH = 10, 20


def problem(context: Context) -> Lasso:
    W, labels = load(MUSHROOMS, context)
    (n, p), f = W.shape, LeastSquares(W, labels == labels.max())
    K = np.random.default_rng(0).standard_normal((MATRICES * ROWS_EACH, p))
    groups = np.arange(len(K)).reshape(MATRICES, ROWS_EACH)
    l1_weight, group_weight = f.L / (10 * n), 2 * f.L / (n * MATRICES)
    # x* is found far sooner with f taken by its prox. The l1 norm then joins h, as groups of one in rows of K's scale.
    scale = float(np.linalg.norm(K, 2)) / 2
    singles = len(K) + np.arange(p)[:, None]
    both = GroupNorm([*groups, *singles], [group_weight] * MATRICES + [l1_weight / scale] * p)
    x_star = reference_solution("chambolle-pock", g=f, h=both, K=np.vstack([K, scale * np.eye(p)]), stepsize=300 / f.L)
    return Lasso(n, f, GroupNorm(groups, group_weight), K, x_star, L1Norm(l1_weight))


EXPERIMENT = study("PCA-lasso on mushrooms", "7.1", problem)
