"""Every method, with its defaults, against cvxpy."""

from functools import cache

import cvxpy as cp
import numpy as np
import pyproximal
import pytest
from pylops import MatrixMult

from proxfed import solvers
from proxfed.solvers import solve
from tests.solvers.problems import (
    ALL,
    CONSTRAINED,
    MEAN,
    ONE_PROX,
    PARTS,
    STOCHASTIC,
    WITHOUT_F,
    WITHOUT_K,
    X0,
    B,
    D,
    F,
    K,
    box,
    l1,
    point,
    proximable,
    smooth,
    widest_problem,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = cp.Variable(D)


def minimiser(objective, *constraints, gap=1e-12):
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, tol_gap_abs=gap, tol_gap_rel=gap)
    return X.value


def bowl(term):
    return cp.quad_form(X, cp.psd_wrap(term.A)) / 2 - term.b @ X


@cache
def optimum(has_box, has_K, h="l1", of_parts=False):
    Kx, f = K @ X if has_K else X, bowl(MEAN if of_parts else F)
    constraints = [cp.abs(X) <= 0.6] * has_box + [K @ X == B] * (h == "point")
    penalty = {"l1": 0.7 * cp.norm1(Kx), "list": (0.7 * cp.norm1(Kx) + 2 * cp.norm1(Kx - 0.3)) / 2, "point": 0}[h]
    return minimiser(f + penalty, *constraints)


def expected(method, h="l1", of_parts=False):
    has_box = method not in WITHOUT_F + ONE_PROX
    return optimum(has_box, method not in WITHOUT_K, "point" if method in CONSTRAINED else h, of_parts)


def assert_reaches(wanted, method, **arguments):
    solution = solve(method, tolerance=1e-8, **arguments)
    assert solution.status == "converged"
    assert solution.x == pytest.approx(wanted, abs=2e-6)


@pytest.mark.parametrize("method", ALL)
def test_it_solves_its_widest_problem(method):
    assert_reaches(expected(method), method, **widest_problem(method))


@pytest.mark.parametrize("method", [name for name in ALL if name not in CONSTRAINED])
def test_a_list_is_its_mean(method):
    h = [l1(0.7), l1(2.0, center=0.3)]
    if method == "point-saga":
        wanted = minimiser(bowl(F) + 0.7 * cp.norm1(X) + 2 * cp.norm1(X - 0.3))
        assert_reaches(wanted, method, h=[proximable(F), *h], x0=X0)
    else:
        assert_reaches(expected(method, "list"), method, **widest_problem(method) | {"h": h})


@pytest.mark.parametrize("method", CONSTRAINED)
def test_a_linear_constraint_may_come_in_any_form(method):
    halves = [solvers.AffineSet(K[:1], B[:1]), proximable(solvers.AffineSet(K[1:], B[1:]))]
    indefinite = K.T @ np.diag([1.0, -1.0, 1.0])
    for terms in (
        {"h": solvers.Point(K.T @ B), "K": K.T @ K},
        {"h": point(indefinite @ B), "K": indefinite @ K},
        {"g": solvers.AffineSet(K, B)},
        {"h": halves},
    ):
        assert_reaches(expected(method), method, f=F, x0=X0, iterations=50_000, **terms)


@pytest.mark.parametrize("gradient", ["saga", "svrg"])
@pytest.mark.parametrize("method", [*STOCHASTIC, "proxskip"])
def test_variance_reduced_gradients_reach_it_exactly(method, gradient):
    problem = widest_problem(method) | {"f": [smooth(part) for part in PARTS]}
    assert_reaches(expected(method, of_parts=True), method, gradient=gradient, batch_size=2, **problem)


@pytest.mark.parametrize("method", ["pddy", "pd3o", "condat-vu", "prilicosgd"])
def test_sgd_reaches_a_neighbourhood_that_shrinks_with_the_stepsize(method):
    def mean_error(**options):
        errors, problem = [], widest_problem(method) | {"f": PARTS, "gradient": "sgd", "iterations": 1500}
        wanted = expected(method, of_parts=True)
        solve(method, callback=lambda now: errors.append(np.sum((now.x - wanted) ** 2)), **problem, **options)
        return np.mean(errors[900:])

    assert mean_error(stepsize=0.008) < min(0.05, mean_error() / 4)


@pytest.mark.parametrize(
    "options",
    [
        {"s": 3},
        {"p": 0.2},
        {"p": [0.1, 0.9, 0.3, 0.5], "p_hat": 0.5},
        {"sampling": "importance"},
        {"sampling": [0.1, 0.2, 0.3, 0.4]},
        {"sampling": {(): 0.2, (0, 1): 0.5, (1, 2, 3): 0.3}},
    ],
    ids=str,
)
def test_smpm_with_any_sampling(options):
    wanted = minimiser(bowl(F) + bowl(MEAN) + 0.7 * cp.norm1(X))
    assert_reaches(wanted, "smpm", f=F, g=l1(0.7), h=PARTS, x0=X0, **options)


class Dithering:
    """Each entry times 0.5 or 1.5: unbiased, and neither a coin nor a sparsifier."""

    omega = 0.25

    def __call__(self, r, rng):
        return r * (0.5 + rng.integers(2, size=len(r)))


@pytest.mark.parametrize("options", [{"k": 1}, {"k": 2, "p": 0.5}, {"operator": Dithering()}], ids=["k", "kp", "own"])
@pytest.mark.parametrize("method", ["randprox", "randprox-fb", "randprox-lc", "randprox-cp", "randprox-admm"])
def test_randprox_with_any_unbiased_operator(method, options):
    assert_reaches(expected(method), method, **widest_problem(method), **options)


@pytest.mark.parametrize("left_out", ["f", "g", "h", "gh"])
@pytest.mark.parametrize("method", ["randprox", "pd3o", "condat-vu", "smpm"])
def test_any_term_may_be_left_out(method, left_out):
    terms = {"f": F, "g": proximable(PARTS[0]), "h": proximable(PARTS[1])}
    kept = [term for name, term in zip("fgh", (F, *PARTS), strict=False) if name not in left_out]
    wanted = np.linalg.solve(sum(term.A for term in kept), sum(term.b for term in kept))
    assert_reaches(wanted, method, x0=X0, **terms | dict.fromkeys(left_out))


@pytest.mark.parametrize("method", ALL)
def test_a_single_term_is_a_problem_for_every_method(method):
    term = {"g": proximable(F)} if method in WITHOUT_F else {"f": smooth(F)}
    assert_reaches(np.linalg.solve(F.A, F.b), method, x0=X0, **term)
    assert solve(method, x0=X0, iterations=3).x == pytest.approx(X0)


def test_pyproximal_operators_serve_as_they_are():
    A, y = np.vstack([K, np.eye(D)]), np.arange(D + len(K)) / 3
    # With q, this operator's prox writes to its argument.
    f, g = pyproximal.L2(MatrixMult(A), y), pyproximal.L2(q=np.ones(D), sigma=0.5)
    wanted = minimiser(cp.sum_squares(A @ X - y) / 2 + cp.sum_squares(X) / 4 + cp.sum(X) + 0.7 * cp.norm1(K @ X))
    for method in ("randprox", "pd3o", "condat-vu"):
        assert_reaches(wanted, method, f=f, g=g, h=pyproximal.L1(0.7), K=MatrixMult(K))
    assert_reaches(optimum(True, False), "smpm", f=F, g=pyproximal.Box(-0.6, 0.6), h=[pyproximal.L1(0.7)], x0=X0)


@pytest.mark.parametrize(
    ("term", "function", "constraints"),
    [
        (pyproximal.Euclidean(0.7), 0.7 * cp.norm2(X), []),
        (pyproximal.L21(D, 0.7), 0.7 * cp.norm2(X), []),
        (pyproximal.EuclideanBall(np.zeros(D), 0.3), 0, [cp.norm2(X) <= 0.3]),
        (pyproximal.AffineSet(MatrixMult(K), B, niter=20), 0, [K @ X == B]),
    ],
    ids=["Euclidean", "L21", "EuclideanBall", "AffineSet"],
)
def test_each_core_takes_a_pyproximal_operator_as_g_or_h(term, function, constraints):
    wanted = minimiser(bowl(F) + function, *constraints, gap=1e-9)
    for method, role in (("randprox", "h"), ("pd3o", "g"), ("condat-vu", "h"), ("smpm", "h"), ("proxskip", "g")):
        assert solve(method, f=F, x0=X0, tolerance=1e-7, **{role: term}).x == pytest.approx(wanted, abs=2e-4)


@pytest.mark.parametrize("gradient", ["full", "saga", "svrg"])
def test_logistic_regression_with_overlapping_groups(gradient):
    rng = np.random.default_rng(1)
    A, y, groups = rng.standard_normal((40, D)), rng.integers(2, size=40), [[0, 1, 2], [2, 3], [3, 4, 0]]
    loss = cp.sum(cp.logistic(cp.multiply(1 - 2 * y, A @ X))) / 40 + 0.05 * cp.sum_squares(X)
    wanted = minimiser(loss + 0.03 * sum(cp.norm2(X[group]) for group in groups))
    h, copies = solvers.overlapping_group_norm(groups, D, 0.03)
    assert_reaches(wanted, "pddy", f=solvers.Logistic(A, y, l2=0.1), h=h, K=copies, gradient=gradient)


def test_the_point_returned_is_inside_g_at_every_iteration():
    for method in ("randprox", "pddy", "pd3o", "condat-vu", "smpm"):
        problem = widest_problem(method) | {"g": box(0.1)}
        assert np.abs(solve(method, iterations=3, **problem).x).max() <= 0.1
