"""Newton's method against statsmodels, cvxpy and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm

from proxfed.algorithms.newton_step import newton_step, shortest_solution
from proxfed.errors import InputError
from proxfed.models.penalty import Penalty
from tests.support import make_clients, model_of, pooled, relative, train, write_csv

NEWTON = {"algorithm": {"name": "newton"}, "model": {"l2": 0}}


def fit(clients, **sections):
    record = train(NEWTON | sections | {"model": NEWTON["model"] | sections.get("model", {})}, clients)
    assert record.finished.status == "converged"
    return record


def coefficients(record):
    return np.append(model_of(record)["coef"], model_of(record)["intercept"])


def with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


def correlated(rows, columns, seed):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, 1)) + 0.05 * random.normal(size=(rows, columns)), random


@pytest.mark.parametrize("units", [1.0, np.array([1e-5, 1, 1e3, 1e6, 50])], ids=["scaled", "unscaled"])
@pytest.mark.parametrize("seed", range(3))
def test_a_logistic_fit_is_that_of_irls_in_about_as_many_rounds(seed, units):
    clients = make_clients([150, 90, 60], seed=seed)
    X, y = pooled(clients)
    irls = sm.GLM(y, with_ones(X), sm.families.Binomial()).fit()
    record = fit([(X * units, y) for X, y in clients])
    assert coefficients(record) * np.append(units * np.ones(5), 1) == pytest.approx(irls.params, rel=1e-4)
    assert record.progress.round <= irls.fit_history["iteration"] + 2


def test_least_squares_takes_one_round_however_correlated_the_columns():
    X, random = correlated(300, 30, seed=0)
    y = X @ random.normal(size=30) + random.normal(size=300)
    record = fit([(X[:100], y[:100]), (X[100:], y[100:])])
    assert record.progress.round == 1
    assert relative(coefficients(record), np.linalg.lstsq(with_ones(X), y)[0]) < 1e-9


@pytest.mark.parametrize("standardize", [False, True])
def test_dependent_and_constant_columns_leave_the_fit_as_it_is(standardize):
    clients = make_clients([150, 90])
    wider = [(np.column_stack([X, X[:, 0] - 2 * X[:, 1], np.full(len(X), 1e6 + 0.1), 0 * y]), y) for X, y in clients]
    plain, record = fit(clients), fit(wider, data={"standardize": standardize})
    scores = with_ones(pooled(wider)[0]) @ coefficients(record)
    assert scores == pytest.approx(with_ones(pooled(clients)[0]) @ coefficients(plain), abs=1e-5)
    assert record.progress.round <= plain.progress.round + 2
    assert np.abs(coefficients(record)).max() < 10


@pytest.mark.parametrize("x0", [3, 30, 3000])
def test_the_line_search_brings_it_back_from_afar(x0):
    clients = make_clients([150, 90])
    record = fit(clients, model={"x0": x0}, stop={"rounds": 150})
    assert relative(coefficients(record), coefficients(fit(clients))) < 1e-4


def test_units_that_put_the_default_target_out_of_reach_still_end_the_run():
    clients = make_clients([150, 90])
    record = fit([(X * 1e13, y) for X, y in clients], stop={"rounds": 30})
    assert "precision" in record.finished.reason
    assert coefficients(record)[:-1] * 1e13 == pytest.approx(coefficients(fit(clients))[:-1], rel=1e-4)
    asked = train(NEWTON | {"stop": {"grad_norm": 1e-6, "rounds": 30}}, [(X * 1e13, y) for X, y in clients])
    assert asked.finished.status == "limit"


@pytest.mark.parametrize("model", [{"l1": 0.02}, {"bounds": [-0.1, 0.3]}, {"l1": 0.01, "bounds": [0, None]}], ids=str)
def test_l1_and_bounds_take_a_handful_of_rounds(model):
    clients = make_clients([150, 90], features=8)
    X, y = pooled(clients)
    w, b = cp.Variable(8), cp.Variable()
    loss = cp.sum(cp.logistic(cp.multiply(1 - 2 * y, X @ w + b))) / len(y) + model.get("l1", 0) * cp.norm1(w)
    lower, upper = model.get("bounds", (None, None))
    limits = ([] if lower is None else [w >= lower]) + ([] if upper is None else [w <= upper])
    cp.Problem(cp.Minimize(loss), limits).solve(solver=cp.CLARABEL)
    record = fit(clients, model=model)
    assert coefficients(record) == pytest.approx(np.append(w.value, b.value), abs=2e-4)
    assert record.progress.round <= 8


@pytest.mark.parametrize("seed", range(12))
def test_the_proximal_step_meets_its_optimality_condition(seed):
    X, random = correlated(10 + 5 * seed, 25, seed)
    hessian, gradient = X.T @ X, X.T @ random.normal(size=len(X))
    g = Penalty(*[(0.05, -np.inf, np.inf), (0, -0.5, 1), (0.02, 0.1, 2)][seed % 3], weights=24)
    x = g.prox(random.normal(size=25), 0.0)
    p = newton_step(x, gradient, hessian, g, noise=1e-14)
    assert np.abs(g.gradient_map(x + p, gradient + hessian @ p, 1e-2)).max() < 1e-8


def test_a_singular_system_gets_its_shortest_solution():
    X = np.random.default_rng(0).normal(size=(6, 10)) * np.geomspace(0.1, 10, 10)
    matrix, vector = X.T @ X, X.T @ np.arange(6)
    assert shortest_solution(matrix, vector, 1e-14) == pytest.approx(np.linalg.pinv(X) @ np.arange(6))


def test_too_many_coordinates_are_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"newton .* 2,000 coordinates at most.*auto"):
        train(NEWTON, make_clients([5, 5], features=2000))


@pytest.mark.parametrize("bits", [64, 32])
@pytest.mark.parametrize(("family", "level"), [("poisson", -3), ("poisson", 1), ("poisson", 12), ("logistic", -2)])
def test_large_counts_and_offsets_cost_no_more_rounds_than_irls_and_two(family, level, bits, tmp_path):
    random = np.random.default_rng(1)
    X = np.column_stack([random.normal(size=(900, 2)), random.random(900) < 0.03])
    scores = X @ [0.8, -0.3, 4.0] + (exposure := random.normal(size=900))
    offset = exposure + 20
    means = np.exp(scores + level)
    y = random.poisson(means) if family == "poisson" else 1 * (random.random(900) < means / (1 + means))
    link = sm.families.Poisson() if family == "poisson" else sm.families.Binomial()
    irls = sm.GLM(y, with_ones(X), link, offset=offset).fit()
    path = write_csv(tmp_path / "rows.csv", np.column_stack([X, offset]), y, ["a", "b", "rare", "exposure"])
    data = {"path": str(path), "clients": 3, "offset": "exposure"}
    record = fit(None, data=data, model={"loss": family}, wire={"bits": bits})
    assert coefficients(record) == pytest.approx(irls.params, abs=1e-3)
    assert record.progress.round <= irls.fit_history["iteration"] + 2


@pytest.mark.parametrize("bits", [64, 32])
@pytest.mark.parametrize("x0", [-8.0, 6.0])
def test_counts_are_fitted_from_a_start_whose_first_step_overshoots(x0, bits):
    clients = [(X, np.random.default_rng(0).poisson(np.exp(1 + X[:, 0] / 2))) for X, _ in make_clients([150, 90], 2)]
    X, y = pooled(clients)
    record = fit(clients, model={"loss": "poisson", "x0": x0}, wire={"bits": bits}, stop={"rounds": 100})
    assert coefficients(record) == pytest.approx(sm.GLM(y, with_ones(X), sm.families.Poisson()).fit().params, abs=1e-4)
