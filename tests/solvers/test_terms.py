"""The shipped terms against cvxpy's statement of the same function."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime

from proxfed import solvers as s
from proxfed.errors import InputError
from tests.solvers.problems import X0, B, D, F, K

X, Y, WEIGHTS = cp.Variable(D), np.array([1.0, -1.0, 1.0]), np.linspace(0, 2, D)
SQUARES = cp.sum_squares(K @ X - Y) / 6 + 0.15 * cp.sum_squares(X)
PROXIMABLE = {
    "l1": (s.L1Norm(WEIGHTS), WEIGHTS @ cp.abs(X)),
    "l2": (s.L2Norm(2), 2 * cp.norm2(X)),
    "l2 that gives 0": (s.L2Norm(50), 50 * cp.norm2(X)),
    "squared": (s.SquaredNorm(3, WEIGHTS), 1.5 * cp.sum_squares(X - WEIGHTS)),
    "groups": (s.GroupNorm([[3, 0], [1, 4]], [1, 30]), cp.norm2(X[[0, 3]]) + 30 * cp.norm2(X[[1, 4]])),
    "quadratic": (s.Quadratic(F.A, F.b), cp.quad_form(X, cp.psd_wrap(F.A)) / 2 - F.b @ X),
    "least squares": (s.LeastSquares(sparse.csr_matrix(K), Y, 0.3), SQUARES),
    "box": (s.Box(-WEIGHTS, None), 0, X >= -WEIGHTS),
    "point": (s.Point(WEIGHTS), 0, X == WEIGHTS),
    "affine": (s.AffineSet(np.vstack([K, K]), np.tile(B, 2)), 0, K @ X == B),
    "conjugate of l1": (s.Conjugate(s.L1Norm(0.5)), 0, cp.abs(X) <= 0.5),
    "conjugate of a square": (s.Conjugate(s.SquaredNorm(4)), cp.sum_squares(X) / 8),
}
SMOOTH = {
    "squared": s.SquaredNorm(3, WEIGHTS),
    "quadratic": s.Quadratic(np.triu(2 * F.A, 1) + np.diag(np.diag(F.A)), F.b),
    "least squares": s.LeastSquares(K, Y, 0.3),
    "logistic": s.Logistic(sparse.csr_array(K), Y, 0.3),
    "sum": s.FiniteSum([s.SquaredNorm(3), s.Logistic(K, Y > 0)]),
}


@pytest.mark.parametrize("name", PROXIMABLE)
def test_a_prox_minimises_its_definition(name):
    term, function, *constraints = PROXIMABLE[name]
    cp.Problem(cp.Minimize(0.7 * function + cp.sum_squares(X - X0) / 2), constraints).solve(cp.CLARABEL)
    v = X0.copy()
    X.value, expected = term.prox(v, 0.7), X.value
    assert X.value == pytest.approx(expected, abs=2e-4)
    assert np.array_equal(v, X0)
    if not isinstance(term, s.Conjugate):
        assert term.value(X.value) == pytest.approx(0 if constraints else function.value)
        assert np.isinf(term.value(X0)) == bool(constraints)


@pytest.mark.parametrize("name", SMOOTH)
def test_gradients_and_constants_agree_with_finite_differences(name):
    term = SMOOTH[name]
    assert term.gradient(X0) == pytest.approx(approx_fprime(X0, term.value), abs=1e-5)
    # The logistic loss bends most at 0.
    curvatures = np.linalg.eigvalsh(approx_fprime(np.zeros(D), term.gradient))
    assert (term.mu, term.L) == pytest.approx((curvatures[0], curvatures[-1]), rel=1e-4)


def test_total_variation_is_that_of_the_image():
    image = np.random.default_rng(0).standard_normal((3, 4))
    down, right = np.diff(image, axis=0, append=image[-1:]), np.diff(image, axis=1, append=image[:, -1:])
    for isotropic, expected in ((False, np.abs(down) + np.abs(right)), (True, np.hypot(down, right))):
        h, differences = s.total_variation(image.shape, 2, isotropic=isotropic)
        assert h.value(differences @ image.ravel()) == pytest.approx(2 * expected.sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: s.L1Norm(-1), "0 or more"),
        (lambda: s.GroupNorm([[0, 1], [1, 2]]), "use overlapping_group_norm"),
        (lambda: s.GroupNorm([0, 1]), "lists of indices"),
        (lambda: s.GroupNorm([[0], []]), "none empty"),
        (lambda: s.GroupNorm([[9]]).prox(X0, 1), "index 9"),
        (lambda: s.Box(1, 0), "empty"),
        (lambda: s.AffineSet([[1, 1], [2, 2]], [1, 1]), "no x has"),
        (lambda: s.Quadratic(K), "use LeastSquares"),
        (lambda: s.Quadratic(-F.A), "not convex"),
        (lambda: s.Logistic(K, [1, 2, 1]), "positive label"),
        (lambda: s.LeastSquares(K, [1, 2]), "3 entries"),
        (lambda: s.LeastSquares(K * np.nan, Y), "not finite"),
        (lambda: s.FiniteSum([]), "at least one"),
        (lambda: s.total_variation(1), "two points"),
    ],
)
def test_a_bad_term_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
