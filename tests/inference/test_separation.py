"""Which terms have no estimate, against linear programs on the rows."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.special import expit

from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.labels import Labelling
from proxfed.data.schema.scaling import Scaling
from proxfed.models.inference.design import OrthogonalDesign
from proxfed.models.inference.findings import separation
from proxfed.models.inference.maximum import maximise, start_at
from proxfed.models.linear.losses import loss_for
from proxfed.models.linear.objective import LinearObjective
from proxfed.models.model_file import ModelLayout


def small_study(seed):
    """About a third of them are separated."""
    rng = np.random.default_rng(seed)
    rows, width = rng.choice([15, 40, 150]), rng.integers(1, 6)
    X = np.where(rng.random(width) < 0.5, rng.normal(size=(rows, width)), rng.random((rows, width)) < 0.2)
    y = rng.binomial(1, expit(X @ rng.normal(size=width) * rng.choice([1, 4]) - 1))
    return X * 10.0 ** rng.integers(-3, 4, width) + rng.choice([0, 0, 100], width), y.astype(float)


def infinite_by_linear_program(X, y):
    """It finds all rows that some direction fits better at no other's cost. A term is finite if the rest fix it."""
    A = np.column_stack([np.ones(len(y)), X])
    (rows, width), mean, deviation = A.shape, np.r_[0, X.mean(axis=0)], np.r_[1, X.std(axis=0)]
    signed = (2 * y - 1)[:, None] * (A - mean) / deviation
    bounds = [(None, None)] * width + [(0, 1)] * rows
    gains = linprog(np.r_[np.zeros(width), -np.ones(rows)], np.c_[-signed, np.eye(rows)], np.zeros(rows), bounds=bounds)
    free = null_space(np.vstack([signed[gains.x[width:] < 0.5], np.zeros(width)]), rcond=1e-8)
    to_terms = np.vstack([np.r_[1, -(mean / deviation)[1:]], np.eye(width)[1:]])
    return np.flatnonzero(np.linalg.norm(to_terms @ free, axis=1) > 1e-6).tolist()


def infinite_by_newton(X, y):
    scaling = Scaling(centre=X.mean(axis=0), scale=X.std(axis=0))
    layout = ModelLayout.of(Schema("arrays", X.shape[1], None, 0, Labelling((0.0, 1.0))), scaling, True, None)
    columns = scaling.apply(X)

    def sums(x, basis, with_products):
        own = basis[0] + columns @ basis[1:] if basis.size else columns
        f = LinearObjective(own, y, loss_for(2), 1.0, 0.0, intercept=not basis.size)
        return f.likelihood_terms(x if x.size else np.zeros(f.dimension))

    start = start_at(OrthogonalDesign(layout, sums), np.zeros(layout.dimension), False, False)
    found = separation(maximise(start, exactly=True), "logistic")
    return found.terms if found else []


def test_the_terms_without_an_estimate_are_those_that_a_linear_program_finds():
    kinds = set()
    for seed in [*range(40), 120, 200, 382]:
        X, y = small_study(seed)
        if np.ptp(y) and np.linalg.matrix_rank((X - X[0]) / (np.ptp(X, axis=0) + 1e-30), tol=1e-6) == X.shape[1]:
            expected = infinite_by_linear_program(X, y)
            assert infinite_by_newton(X, y) == expected, seed
            kinds.add("none" if not expected else "all" if len(expected) > X.shape[1] else "some")
    assert kinds == {"none", "some", "all"}
