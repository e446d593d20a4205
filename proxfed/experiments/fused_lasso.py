"""Section 7.3 of "Dualize, Split, Randomize", with its objective divided by n, so that its nu is n L."""

from proxfed.experiments.base import Context
from proxfed.experiments.datasets import MUSHROOMS, load
from proxfed.experiments.gradient_study import Lasso, reference_solution, study
from proxfed.solvers import LeastSquares, total_variation


def problem(context: Context) -> Lasso:
    W, labels = load(MUSHROOMS, context)
    (n, p), a = W.shape, labels == labels.max()
    L = LeastSquares(W, a).L
    f, (h, D) = LeastSquares(W, a, l2=L / n), total_variation(p, L / (10 * n))
    # Taken by its prox, f allows a long step, and then its conditioning hardly matters.
    return Lasso(n, f, h, D, reference_solution("chambolle-pock", g=f, h=h, K=D, stepsize=300 / L))


EXPERIMENT = study("fused lasso on mushrooms", "7.3", problem)
