"""Gradient descent, its accelerated form, L-BFGS, FedAvg and FedProx, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import optimize, special

from tests.algorithms.harness import MU, OPTIMUM, D, F, L, N, Simulation
from tests.support import make_clients, model_of, pooled, relative, train

A, B = np.mean([f.A for f in F], axis=0), np.mean([f.b for f in F], axis=0)
QUADRATICS = {"synthetic": "quadratics", "clients": N, "dimension": D, "L": L}


def test_gradient_descent_is_a_matrix_power():
    error = np.linalg.matrix_power(np.eye(D) - A / L, 12) @ (10 - OPTIMUM)
    assert Simulation("gd").play(12).server.x - OPTIMUM == pytest.approx(error, rel=1e-8)


def test_accelerated_descent_is_a_power_of_its_companion_matrix():
    beta, step = (L**0.5 - MU**0.5) / (L**0.5 + MU**0.5), np.eye(D) - A / L
    companion = np.block([[(1 + beta) * step, -beta * step], [np.eye(D), np.zeros((D, D))]])
    error = (np.linalg.matrix_power(companion, 12) @ np.tile(10 - OPTIMUM, 2))[:D]
    assert Simulation("agd").play(12).server.x - OPTIMUM == pytest.approx(error, rel=1e-8)


@pytest.mark.parametrize(
    ("features", "scale", "seed"), [(20, 1, 0), (20, 30, 0), (10, 30, 0), (10, 30, 3), (10, 100, 3), (10, 1000, 3)]
)
def test_lbfgs_takes_as_many_rounds_as_scipy_takes_evaluations(features, scale, seed):
    units = np.geomspace(1, 0.05, features)
    clients = [(scale * X * units, y) for X, y in make_clients([80] * 4, features, seed=seed)]
    (X, y), norms = pooled(clients), []

    def objective(w):
        gradient = X.T @ (special.expit(X @ w) - y) / len(y) + 1e-3 * w
        norms.append(np.linalg.norm(gradient))
        return np.mean(np.logaddexp(0, X @ w) - y * (X @ w)) + 5e-4 * w @ w, gradient

    options = {"maxcor": 30, "ftol": 0, "gtol": 1e-9}
    optimize.minimize(objective, np.zeros(features), jac=True, method="L-BFGS-B", options=options)
    evaluations = 1 + np.flatnonzero(np.array(norms) <= 1e-6)[0]
    record = train({"algorithm": {"name": "lbfgs"}, "model": {"intercept": False}}, clients)
    assert record.finished.status == "converged"
    assert record.progress.round == pytest.approx(evaluations, rel=0.05)


@pytest.mark.parametrize("bits", [64, 32])
def test_lbfgs_hardly_depends_on_the_unit_of_the_label(bits):
    def rounds(unit):
        clients = [(X, unit * y) for X, y in make_clients([80] * 4, features=10, classes=0)]
        keys = {"algorithm": {"name": "lbfgs"}, "model": {"loss": "least_squares"}, "wire": {"bits": bits}}
        record = train(keys | {"stop": {"grad_norm": 1e-6 * unit, "rounds": 100}}, clients)
        assert record.finished.status == "converged"
        return record.progress.round

    assert [rounds(1e-6), rounds(1e10)] == pytest.approx([rounds(1)] * 2, abs=2)


def test_lbfgs_is_not_slowed_by_an_intercept_that_dominates_the_gradient():
    # SciPy takes 19 evaluations. A first stepsize of 1/L, which is accepted but not exact, leads to over 40.
    data = {"builtin": "diabetes", "standardize": False}
    record = train({"algorithm": {"name": "lbfgs"}, "data": data, "stop": {"grad_norm": 7.7e-5, "rounds": 19}})
    assert record.finished.status == "converged"


def test_each_point_of_the_line_search_is_a_round():
    # So near x*, the first step is too long, and the search must shorten it.
    clients = [(X, 1e-6 * y) for X, y in make_clients([80] * 4, features=D, classes=0)]
    record = train({"algorithm": {"name": "lbfgs"}, "model": {"intercept": False}, "stop": {"rounds": 2}}, clients)
    assert np.array_equal(model_of(record)["x"], np.zeros(D))
    assert record.progress.communication.uplink_floats_per_client == 2 * (D + 1)


@pytest.mark.parametrize(("name", "pull"), [("fedavg", 0), ("fedprox", L)])
def test_local_steps_without_correction_reach_their_biased_limit(name, pull):
    Q = [
        sum(np.linalg.matrix_power(np.eye(D) - (f.A + pull * np.eye(D)) / (L + pull), j) for j in range(10)) for f in F
    ]
    limit = np.linalg.solve(*(sum(Q_i @ getattr(f, part) for Q_i, f in zip(Q, F, strict=True)) for part in "Ab"))
    record = train({"algorithm": {"name": name}, "data": QUADRATICS, "monitor": {"every": 0}})
    assert (record.finished.status, record.progress.round) == ("limit", 200)
    assert relative(model_of(record)["x"], limit) < 1e-12
    assert relative(limit, OPTIMUM) > 0.01
