import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from proxfed import FederatedClassifier, FederatedRegressor, InputError, RunError
from proxfed.runner import estimators
from tests.support import make_clients, pooled, relative

TIGHT = {"stop": {"grad_norm": 1e-9}}
SITES = np.repeat(["bern", "basel", "zug"], [40, 25, 5])


def rows(classes=2):
    X, y = pooled(make_clients([40, 25, 5], classes=classes))
    return X + 1, y


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", [FederatedClassifier, FederatedRegressor])
def test_scikit_learns_checks(estimator):
    # The defaults pass too, but need many more rounds.
    results = check_estimator(estimator(l2=0.1, config={"stop": {"rounds": 10}}), on_fail=None)
    assert [each["check_name"] for each in results if each["status"] == "failed"] == []
    assert len(results) > 40


@pytest.mark.parametrize(
    ("classes", "intercept", "form"), [(2, True, np.array), (3, True, np.array), (3, False, sparse.csr_array)]
)
def test_the_classifier_is_the_pooled_logistic_regression(classes, intercept, form):
    X, y = rows(classes)
    X, y = form(X), np.array(["low", "mid", "high"])[y]
    ours = FederatedClassifier(l2=0.1, fit_intercept=intercept, config=TIGHT).fit(X, y, groups=SITES)
    theirs = LogisticRegression(C=1 / 7, fit_intercept=intercept, solver="newton-cg", tol=1e-12).fit(X, y)
    assert relative(np.append(ours.coef_, ours.intercept_), np.append(theirs.coef_, theirs.intercept_)) < 1e-5
    assert ours.predict_proba(X) == pytest.approx(theirs.predict_proba(X), abs=1e-6)
    assert (ours.predict(X).tolist(), ours.summary_["clients"]) == (theirs.predict(X).tolist(), 3)


def test_the_regressor_is_the_pooled_elastic_net():
    X, y = rows(0)
    ours = FederatedRegressor(algorithm="fedsmpm", l2=0.1, l1=0.3, config=TIGHT).fit(X, y)
    assert relative(ours.predict(X), ElasticNet(alpha=0.4, l1_ratio=0.75, tol=1e-12).fit(X, y).predict(X)) < 1e-5
    assert (ours.summary_["algorithm"], ours.summary_["clients"]) == ("fedsmpm", 10)


def test_groups_reach_the_last_step_of_a_pipeline_in_a_grid_search():
    def search(last, grid):
        return GridSearchCV(Pipeline([("scale", StandardScaler()), ("fit", last)]), grid, cv=2, scoring="neg_log_loss")

    ours = search(FederatedClassifier(), {"fit__l2": [1, 0.1]}).fit(*rows(), fit__groups=SITES)
    theirs = search(LogisticRegression(tol=1e-10), {"fit__C": [1 / 35, 10 / 35]}).fit(*rows())
    assert ours.cv_results_["mean_test_score"] == pytest.approx(theirs.cv_results_["mean_test_score"], abs=1e-4)
    assert ours.best_estimator_[-1].summary_["clients"] == 3


def test_a_fit_that_misses_the_default_target_warns_and_one_that_diverges_raises(monkeypatch):
    with pytest.raises(RunError, match="diverged"):
        FederatedRegressor(config={"algorithm": {"stepsize": 100}}).fit(*rows(0))
    run = estimators.run
    monkeypatch.setattr(estimators, "run", lambda keys, clients: run(keys | {"stop": {"rounds": 1}}, clients=clients))
    with pytest.warns(ConvergenceWarning, match="stop.rounds"):
        FederatedRegressor().fit(*rows(0))


def test_only_the_logistic_loss_has_probabilities():
    assert not hasattr(FederatedClassifier(loss="hinge"), "predict_proba")


@pytest.mark.parametrize(
    ("parameters", "groups", "message"),
    [
        ({}, SITES[1:], "one value for each of the 70 rows"),
        ({}, [None, *SITES[1:]], "missing values"),
        ({}, [np.nan] + [1.0] * 69, "missing values"),
        ({"loss": "least_squares"}, None, "FederatedRegressor"),
        ({"algorithm": "scafnew"}, None, "did you mean 'scaffnew'"),
        ({"config": {"model": {"l2": 1}}}, None, "the estimator's l2"),
        ({"config": {"data": {"standardize": True}}}, None, "in a Pipeline"),
        ({"config": "run.yaml"}, None, "must be a dict"),
    ],
)
def test_mistakes(parameters, groups, message):
    with pytest.raises(InputError, match=message):
        FederatedClassifier(**parameters).fit(*rows(), groups=groups)
