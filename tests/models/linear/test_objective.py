import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.metrics import log_loss

from proxfed.models.linear.losses import loss_for
from proxfed.models.linear.newton import NewtonProx
from proxfed.models.linear.objective import LinearObjective
from proxfed.models.linear.spectrum import gram_bounds


@pytest.fixture(params=[0, 2, 3], ids=["least_squares", "binary", "multinomial"])
def classes(request):
    return request.param


@pytest.fixture(params=["dense", "sparse", "ones"])
def rows(request, classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 6)) * (rng.random((40, 6)) < 0.5)
    X[3] = 0
    X = (X != 0).astype(float) if request.param == "ones" else X
    y = rng.integers(classes, size=40).astype(float) if classes else rng.normal(size=40)
    return X if request.param == "dense" else sparse.csr_array(X), y


@pytest.fixture(params=[True, False], ids=["intercept", "plain"])
def f(request, rows, classes):
    return LinearObjective(*rows, loss_for(classes), weight=0.05, l2=0.1, intercept=request.param)


def point(f, seed=1):
    return np.random.default_rng(seed).normal(size=f.dimension)


def test_the_value_is_scikit_learns_loss(rows, classes):
    X, y = rows
    f = LinearObjective(X, y, loss_for(classes), weight=1 / len(y), l2=0.1, intercept=True)
    x, outputs = point(f), 3 if classes == 3 else 1
    scores = X @ x[:-outputs].reshape(outputs, -1).T + x[-outputs:]
    odds = np.exp(np.column_stack([np.zeros(len(y)), scores]) if classes == 2 else scores)
    loss = log_loss(y, odds / odds.sum(axis=1, keepdims=True)) if classes else np.mean((scores[:, 0] - y) ** 2) / 2
    assert f.value(x) == pytest.approx(loss + 0.05 * x[:-outputs] @ x[:-outputs])


def test_derivatives_match_finite_differences(f):
    x, v = point(f), point(f, 2)
    assert f.gradient(x) == pytest.approx(optimize.approx_fprime(x, f.value, 1e-7), abs=1e-5)
    assert f.hessian(x) == pytest.approx(optimize.approx_fprime(x, f.gradient, 1e-7), abs=1e-5)
    assert f.hessian_times(x)(v) == pytest.approx(f.hessian(x) @ v)


def test_L_bounds_the_hessian_and_is_not_loose(f):
    L, _ = f.curvature()
    assert 0.6 * L < np.linalg.eigvalsh(f.hessian(np.zeros(f.dimension)))[-1] <= L
    assert np.linalg.eigvalsh(f.hessian(point(f)))[-1] <= L


def test_mu_of_least_squares_is_the_smallest_eigenvalue():
    rng = np.random.default_rng(0)
    f = LinearObjective(rng.normal(size=(50, 4)), np.zeros(50), loss_for(0), 0.02, 0.1, intercept=False)
    assert f.curvature()[1] == pytest.approx(np.linalg.eigvalsh(f.hessian(np.zeros(4)))[0])


def test_compiled_steps_are_gradient_steps(f):
    x, expected, shift = point(f), point(f), point(f, 2)
    f.descend(x, shift, 0.1, 7)
    for _ in range(7):
        expected -= 0.1 * (f.gradient(expected) - shift)
    assert x == pytest.approx(expected, rel=1e-12)


def test_huge_scores_do_not_overflow(f):
    x = 1e4 * point(f)
    assert np.isfinite([f.value(x), *f.gradient(x), *f.hessian(x).ravel()]).all()


@pytest.mark.parametrize("step", [0.1, 1e4])
@pytest.mark.parametrize("solver", ["default", "matrix-free"])
def test_the_prox_gains_four_digits_a_call_until_it_is_exact(f, step, solver):
    v, x0, everything = 30 * point(f), np.zeros(f.dimension), np.arange(f.dimension)
    prox = f.prox(step, x0) if solver == "default" else NewtonProx(f, step, x0, factored=False)

    def residual(y):
        return np.linalg.norm(f.gradient(y) + (y - v) / step)

    memory = np.stack([x0, x0])
    assert residual(prox(v, everything, memory)) <= 1e-4 * residual(x0)
    for _ in range(4):
        y = prox(v, everything, memory)
    assert residual(y) <= 1e-11 * residual(x0)
    assert prox(v, np.array([4, 1]), memory) == pytest.approx(y[[4, 1]])


def test_the_prox_depends_on_its_memory_and_not_on_its_cache(f):
    x0, everything = np.zeros(f.dimension), np.arange(f.dimension)
    used, memory = f.prox(50.0, x0), np.stack([x0, x0])
    used(5 * point(f), everything, memory)
    used(5 * point(f, 2), everything, memory.copy())
    v = 5 * point(f, 3)
    assert np.array_equal(used(v, everything, memory.copy()), f.prox(50.0, x0)(v, everything, memory.copy()))


@pytest.mark.parametrize("shape", [(400, 200), (200, 400), (1, 1), (3, 500)])
@pytest.mark.parametrize("rank", [1, 1000])
def test_the_largest_eigenvalue_is_bounded_from_above_and_repeats(shape, rank):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    exact = np.linalg.norm(A, 2) ** 2
    assert exact <= gram_bounds(sparse.csr_array(A))[1] <= exact * 1.00001
    assert gram_bounds(A) == gram_bounds(A)
