"""Poisson and Cox models, offsets and frequency weights, at one client."""

import numpy as np
import pytest
from scipy import sparse

from proxfed.errors import InputError
from proxfed.models.concordance import concordant_pairs
from proxfed.models.linear.cox import CoxObjective
from proxfed.models.linear.hinge import HingeObjective
from proxfed.models.linear.losses import loss_for
from proxfed.models.linear.objective import LinearObjective
from proxfed.models.linear.poisson import PoissonObjective

ROWS, WIDTH = 60, 3
SMOOTH = ["least_squares", "logistic", "multinomial", "poisson", "cox"]
_rng = np.random.default_rng(0)
X = _rng.normal(size=(ROWS, WIDTH)) * (_rng.random((ROWS, WIDTH)) < 0.7)
COUNTS, TIMES = _rng.poisson(2, ROWS).astype(float), _rng.integers(0, 9, ROWS).astype(float)
EVENTS = (COUNTS > 1) * (TIMES > 0) * 1.0
OFFSETS, WEIGHTS = _rng.normal(size=ROWS) / 2, _rng.integers(0, 4, ROWS).astype(float)
EACH, REPEATED = np.arange(ROWS), np.repeat(np.arange(ROWS), WEIGHTS.astype(int))


def objective(family, rows=EACH, weights=None, form=np.asarray, offsets=OFFSETS):
    features, extras = form(X[rows]), (offsets[rows], weights)
    if family == "cox":
        return CoxObjective(features, EVENTS[rows], TIMES[rows], 0.02, 0.1, *extras)
    if family == "poisson":
        return PoissonObjective(features, COUNTS[rows], 0.02, 0.1, True, *extras)
    if family == "hinge":
        return HingeObjective(features, EVENTS[rows], 2, 0.02, 0.1, True, *extras)
    classes = {"least_squares": 0, "logistic": 2, "multinomial": 3}[family]
    return LinearObjective(features, COUNTS[rows] % (classes or 99), loss_for(classes), 0.02, 0.1, True, *extras)


def point(family, seed=1):
    return np.random.default_rng(seed).normal(size={"cox": 3, "multinomial": 12}.get(family, 4)) / 2


def differences(function, x, step=1e-5):
    return np.array([(function(x + step * unit) - function(x - step * unit)) / (2 * step) for unit in np.eye(len(x))])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", SMOOTH)
def test_derivatives_match_finite_differences_under_fractional_weights(family, form):
    f, x, v = objective(family, weights=WEIGHTS * 0.37, form=form), point(family), point(family, 2)
    assert f.gradient(x) == pytest.approx(differences(f.value, x), abs=1e-8)
    assert f.hessian(x) == pytest.approx(differences(f.gradient, x), abs=1e-8)
    assert f.hessian_times(x)(v) == pytest.approx(f.hessian(x) @ v)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", SMOOTH)
def test_a_weight_equals_that_many_rows(family, form):
    weighted, repeated, x = objective(family, weights=WEIGHTS, form=form), objective(family, REPEATED), point(family)
    for name in ("value", "gradient", "hessian", "correct"):
        assert getattr(weighted, name)(x) == pytest.approx(getattr(repeated, name)(x), rel=1e-11), name
    for ours, theirs in zip(weighted.likelihood_terms(x), repeated.likelihood_terms(x), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-11)
    if family != "cox":
        assert weighted.curvature() == pytest.approx(repeated.curvature())


@pytest.mark.parametrize("family", SMOOTH)
def test_the_prox_solves_its_equation(family):
    f, v = objective(family, weights=WEIGHTS), 4 * point(family)
    prox, memory = f.prox(3.0, 0 * v), np.zeros((2, len(v)))
    for _ in range(4):
        y = prox(v, np.arange(len(v)), memory)
    assert y + 3.0 * f.gradient(y) == pytest.approx(v, abs=1e-9)


def test_the_hinges_prox_is_a_minimum_with_weights_and_offsets():
    v = point("hinge")
    y = objective("hinge", weights=WEIGHTS).prox(3.0, 0 * v)(v, np.arange(4), np.zeros((2, 4)))
    repeated = objective("hinge", REPEATED)
    nearby = y + 1e-3 * np.random.default_rng(0).normal(size=(200, 4))
    least, *others = (repeated.value(each) + np.sum((each - v) ** 2) / 6 for each in (y, *nearby))
    assert least < min(others)


def test_the_gradients_of_single_rows_average_to_the_weighted_gradient():
    f, x = objective("logistic", weights=WEIGHTS, form=sparse.csr_array), point("logistic")
    assert np.mean([f.gradient_on(row[None], x) for row in EACH], axis=0) == pytest.approx(f.gradient(x))


@pytest.mark.parametrize("family", ["least_squares", "logistic", "poisson"])
def test_the_likelihood_is_that_of_statsmodels(family):
    sm = pytest.importorskip("statsmodels.api")
    x, y = point(family), COUNTS % (2 if family == "logistic" else 99)
    law = {"least_squares": "Gaussian", "logistic": "Binomial", "poisson": "Poisson"}[family]
    rows = np.column_stack([X, np.ones(ROWS)])[REPEATED]
    model = sm.GLM(y[REPEATED], rows, getattr(sm.families, law)(), offset=OFFSETS[REPEATED])
    terms, scores = objective(family, weights=WEIGHTS).likelihood_terms(x), model.score_obs(x, scale=1)
    squares = np.sum((model.endog - model.predict(x)) ** 2)
    assert terms.log_likelihood == pytest.approx(squares if law == "Gaussian" else model.loglike(x))
    assert terms.score == pytest.approx(scores.sum(axis=0))
    assert terms.information == pytest.approx(-model.hessian(x, scale=1))
    assert terms.score_products == pytest.approx(scores.T @ scores)


def test_the_partial_likelihood_is_that_of_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    model, x = sm.PHReg(TIMES, X, EVENTS, offset=OFFSETS, ties="efron"), point("cox")
    terms = objective("cox").likelihood_terms(x)
    assert terms.log_likelihood == pytest.approx(model.loglike(x))
    assert terms.score == pytest.approx(model.score(x))
    assert terms.information == pytest.approx(-model.hessian(x))


def test_a_score_residual_is_the_derivative_of_the_score_in_a_rows_case_weight():
    x = point("cox")

    def score(cases):
        """As R's survival weighs Efron's terms: one for each row, with the tied rows' mean weight."""
        risks, total = cases * np.exp(X @ x + OFFSETS), (cases * EVENTS) @ X
        for time in np.unique(TIMES[EVENTS > 0]):
            tied = (time == TIMES) * EVENTS
            for gone in np.arange(tied.sum()) / tied.sum():
                at_risk = risks * ((time <= TIMES) - gone * tied)
                total = total - cases[tied > 0].mean() * (at_risk @ X) / at_risk.sum()
        return total

    residuals = differences(score, np.ones(ROWS))
    assert objective("cox").likelihood_terms(x).score_products == pytest.approx(residuals.T @ residuals)


def test_the_smoothness_of_cox_bounds_its_hessians():
    f = objective("cox", weights=WEIGHTS)
    assert max(np.linalg.eigvalsh(f.hessian(seed * point("cox", seed)))[-1] for seed in range(20)) <= f.curvature()[0]


@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_scores_in_the_thousands_stay_finite(family):
    f, x = objective(family), 3000 * point(family)
    assert all(np.isfinite(each).all() for each in (f.value(x), f.hessian(x), *f.likelihood_terms(x)))
    assert f.gradient(x) == pytest.approx(differences(f.value, x, 1e-3), rel=1e-5)


def test_cox_keeps_its_digits_where_late_risks_are_tiny():
    # Earlier rows then dominate every risk set that they are in, and each time is a problem of its own.
    x, each_time = point("cox"), [np.flatnonzero(time == TIMES) for time in np.unique(TIMES)]
    apart = sum(objective("cox", rows).likelihood_terms(x).information for rows in each_time)
    assert objective("cox", offsets=OFFSETS - 900 * TIMES).likelihood_terms(x).information == pytest.approx(apart)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_client_without_events_adds_only_its_penalty(form):
    f, x = objective("cox", np.flatnonzero(EVENTS == 0), form=form), point("cox")
    assert (f.value(x), f.curvature()) == (pytest.approx(0.05 * x @ x), (0.1, 0.1))
    assert f.hessian(x) == pytest.approx(0.1 * np.eye(WIDTH))
    assert not any(np.any(each) for each in f.likelihood_terms(x)[:4])
    assert f.prox(2.0, x)(x, np.arange(WIDTH), np.zeros((2, WIDTH))) == pytest.approx(x / 1.2)


def test_cox_refuses_weights_that_would_fill_the_memory():
    with pytest.raises(InputError, match=r"data\.weight: .* events at one client"):
        objective("cox", weights=1e9 * WEIGHTS)


def test_the_concordance_is_that_of_lifelines_on_repeated_rows():
    utils = pytest.importorskip("lifelines.utils")
    concordant, pairs = concordant_pairs(TIMES, EVENTS, X[:, 0], WEIGHTS)
    assert concordant / pairs == pytest.approx(
        utils.concordance_index(*(each[REPEATED] for each in (TIMES, -X[:, 0], EVENTS)))
    )
