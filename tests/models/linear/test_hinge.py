import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import proxfed
from proxfed.cli.predict import predict_file
from proxfed.models.linear.hinge import HingeObjective
from tests.models.support import assert_repeats_and_resumes
from tests.support import make_clients, model_of, pooled, relative, train, write_csv

HINGE = {"model": {"loss": "hinge"}, "algorithm": {"name": "fedsmpm"}, "runtime": {"backend": "inprocess"}}


def hinge(X, y, w, b):
    return cp.sum(cp.pos(1 - cp.multiply(2.0 * y - 1, X @ w + b)))


def pooled_svm(X, y, l2, l1=0.0):
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    objective = hinge(X, y, w, b) / len(y) + l2 / 2 * cp.sum_squares(w) + l1 * cp.norm1(w)
    return cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_prox_is_cvxpys(form, intercept):
    ((X, y),) = make_clients([40])
    X[X < -0.3], X[0] = 0, 0
    v, x = np.random.default_rng(1).normal(size=5 + intercept), cp.Variable(5 + intercept)
    f = 0.05 * hinge(X, y, x[:5], x[5] if intercept else 0) + 0.1 / 2 * cp.sum_squares(x[:5])
    cp.Problem(cp.Minimize(f + cp.sum_squares(x - v) / (2 * 3.0))).solve(
        "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12
    )
    prox = HingeObjective(form(X), y.astype(float), 2, 0.05, 0.1, intercept).prox(3.0, 0 * v)
    np.testing.assert_allclose(prox(v, np.arange(len(v)), np.zeros((2, len(v)))), x.value, atol=1e-6)


def test_it_gives_the_pooled_svm_of_real_data():
    X, y = load_breast_cancer(return_X_y=True)
    keys = {"data": {"builtin": "breast_cancer", "partition": "sorted"}, "algorithm": {"name": "fedsmpm", "k": "all"}}
    record = train(HINGE | keys | {"stop": {"rounds": 1000}, "monitor": {"every": 0}})
    assert record.quality.objective == pytest.approx(pooled_svm(StandardScaler().fit_transform(X), y, 1e-3), abs=1e-5)


@pytest.mark.parametrize(
    ("participation", "l1", "classes"), [({"size": 2}, 0.08, 2), ({"probability": 0.6}, 0, 2), ({}, 0.02, 3)]
)
def test_it_takes_cohorts_l1_and_more_classes(participation, l1, classes):
    clients = make_clients([50, 1, 30, 70], classes=classes)
    keys = {"model": {"loss": "hinge", "l2": 0.02, "l1": l1}, "participation": participation}
    record = train(HINGE | keys | {"stop": {"rounds": 1000}, "monitor": {"every": 0}}, clients)
    X, y = pooled(clients)
    best = sum(pooled_svm(X, y == each, 0.02, l1) for each in (range(classes) if classes > 2 else [1]))
    assert record.quality.objective == pytest.approx(best, abs=1e-4)
    assert (0 in model_of(record)["coef"]) == bool(l1)


def test_it_repeats_and_resumes():
    assert_repeats_and_resumes(HINGE | {"participation": {"size": 2}}, make_clients([30, 5, 20]))


def test_the_figures_and_predict_use_its_scores(tmp_path, capsys):
    X, y = pooled(make_clients([120]))
    result = proxfed.run(HINGE | {"data": {"path": write_csv(tmp_path / "a.csv", X, y)}}, out=tmp_path / "out")
    model, summary = np.load(tmp_path / "out" / "model.npz"), result.summary
    scores = X @ model["coef"][0] + model["intercept"]
    assert (summary["loss"], summary["rounds"]) == ("hinge", 200)
    assert summary["auc"] == pytest.approx(roc_auc_score(y, scores), abs=summary["auc_error"])
    predict_file(tmp_path / "out", tmp_path / "a.csv", None)
    assert capsys.readouterr().out.split() == ["prediction", *map(str, (scores > 0).astype(int))]


@pytest.mark.filterwarnings("error")
def test_the_estimator_is_scikit_learns_svm_of_each_class():
    X, y = pooled(make_clients([150], classes=3))
    ours = proxfed.FederatedClassifier(algorithm="fedsmpm", loss="hinge", l2=0.1).fit(X, y)
    theirs = [SVC(kernel="linear", C=10 / len(y), tol=1e-4).fit(X, y == each).decision_function(X) for each in range(3)]
    assert relative(ours.decision_function(X).T, theirs) < 0.02


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algorithm": {}}, "no gradient for scaffnew to use; set algorithm.name to fedsmpm"),
        ({"stop": {"rel_error": 1e-6}}, "only for a smooth, convex loss"),
        ({}, "needs classes"),
    ],
)
def test_what_it_cannot_do_is_refused(keys, message):
    with pytest.raises(proxfed.InputError, match=message):
        train(HINGE | keys, make_clients([20, 20], classes=0))
