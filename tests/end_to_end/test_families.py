"""Counts, survival times, offsets and weights, from files to figures and predictions."""

import csv

import numpy as np
import pytest
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import roc_auc_score

from proxfed import FederatedRegressor
from proxfed.cli.predict import predict_file
from proxfed.errors import InputError
from proxfed.runner.api import run
from tests.support import model_of, train

sm = pytest.importorskip("statsmodels.api")

FEATURES, SITES, ROWS = ["age", "dose", "treated"], 3, 80
LABELS = {"poisson": "visits", "cox": "died", "logistic": "died", "least_squares": "visits"}


@pytest.fixture(scope="module")
def columns():
    rng, count = np.random.default_rng(0), SITES * ROWS
    site, age, dose = np.repeat(np.arange(SITES), ROWS), rng.normal(60, 9, count), rng.normal(size=count)
    treated, exposure = rng.integers(0, 2, count), rng.normal(1, 0.5, count)
    rate = np.exp(0.03 * (age - 60) + 0.4 * dose - 0.5 * treated + exposure)
    return {
        "age": age,
        "dose": dose,
        "treated": treated,
        "exposure": exposure,
        "copies": rng.integers(1, 4, count),
        "months": np.ceil(12 * rng.exponential(1 + site) / rate),
        "visits": rng.poisson(rate),
        # The last site has no event.
        "died": (rng.random(count) < 0.7) * (site < 2) * 1,
        "site": site,
    }


def repeated(columns):
    return {name: np.repeat(values, columns["copies"]) for name, values in columns.items()}


def write(path, columns, rows=slice(None)):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*(each[rows].tolist() for each in columns.values()), strict=True)])
    return path


def keys_for(folder, columns, loss, method="newton", **data):
    folder.mkdir(exist_ok=True)
    sites = {f"s{i}": str(write(folder / f"s{i}.csv", columns, columns["site"] == i)) for i in range(SITES)}
    data = {"sites": sites, "label": LABELS[loss], "use": FEATURES, "offset": "exposure", "weight": "copies"} | data
    return {
        "data": data | ({"time": "months"} if loss == "cox" else {}),
        "model": {"loss": loss, "l2": 0},
        "algorithm": {"name": method} if isinstance(method, str) else method,
        "runtime": {"backend": "inprocess"},
    }


def features_of(columns):
    return np.column_stack([columns[name] for name in FEATURES])


def reference(columns, loss):
    """Its parameters are the features', and then any intercept."""
    rows = repeated(columns)
    X, y, offset = features_of(rows), rows[LABELS[loss]], rows["exposure"]
    if loss == "cox":
        return sm.PHReg(rows["months"], X, y, strata=rows["site"], offset=offset, ties="efron").fit()
    law = {"poisson": "Poisson", "logistic": "Binomial", "least_squares": "Gaussian"}[loss]
    return sm.GLM(y, sm.add_constant(X, prepend=False), getattr(sm.families, law)(), offset=offset).fit(tol=1e-12)


ANDERSON = {"name": "fedsmpm", "anderson": 10}


@pytest.mark.parametrize(
    ("loss", "method"),
    [
        *((loss, method) for loss in ("poisson", "cox") for method in ("newton", "lbfgs", "fedsmpm", ANDERSON)),
        ("logistic", "lbfgs"),
        ("least_squares", "tamuna"),
    ],
)
def test_the_default_stop_gives_the_pooled_estimate(tmp_path, columns, loss, method):
    record = train(keys_for(tmp_path, columns, loss, method))
    model, expected = model_of(record), reference(columns, loss).params
    assert record.summary()["status"] == "converged"
    assert np.append(model["coef"], model["intercept"])[: len(expected)] == pytest.approx(expected, abs=1e-4)


def test_a_gradient_method_takes_cox(tmp_path, columns):
    keys = keys_for(tmp_path, columns, "cox") | {"model": {"loss": "cox", "l2": 0.1}}
    assert model_of(train(keys | {"algorithm": {}}))["x"] == pytest.approx(model_of(train(keys))["x"], abs=1e-5)


def test_fedopt_weighs_each_site_by_its_weights(tmp_path, columns):
    columns = columns | {"copies": columns["copies"] * (1 + columns["site"])}
    keys = keys_for(tmp_path, columns, "least_squares", {"name": "fedopt", "local_steps": 1, "stepsize": 0.5})
    coef = model_of(train(keys | {"stop": {"rounds": 40}}))["coef"]
    assert coef == pytest.approx(reference(columns, "least_squares").params[:3], abs=1e-4)


def test_events_may_be_true_and_false(tmp_path, columns):
    record = train(keys_for(tmp_path, columns | {"died": columns["died"] > 0}, "cox"))
    assert model_of(record)["coef"] == pytest.approx(reference(columns, "cox").params, abs=1e-4)


@pytest.mark.parametrize("loss", LABELS)
def test_weights_give_the_figures_of_repeated_rows(tmp_path, columns, loss):
    def summary(name, rows, **data):
        test = str(write(tmp_path / f"{name}.csv", rows))
        return train(keys_for(tmp_path / name, rows, loss, test=test, **data)).summary()

    ours, theirs = summary("weighted", columns), summary("repeated", repeated(columns), weight=None)
    names = [start + name for start in ("", "test_") for name in ("accuracy", "auc", "r2", "deviance", "concordance")]
    for name in ("objective", "test_loss", "rmse", *names):
        assert ours[name] == pytest.approx(theirs[name]), name
    for site, figures in ours["sites"].items():
        assert figures | {"rows": 0} == pytest.approx(theirs["sites"][site] | {"rows": 0})


def test_the_auc_holds_for_weights_that_are_small_fractions(tmp_path, columns):
    weights = np.random.default_rng(1).random(SITES * ROWS) / 1000
    record = train(keys_for(tmp_path, columns | {"copies": weights}, "logistic"))
    model, summary = model_of(record), record.summary()
    scores = features_of(columns) @ model["coef"][0] + model["intercept"] + columns["exposure"]
    assert summary["accuracy"] == pytest.approx(np.average((scores > 0) == columns["died"], weights=weights))
    assert abs(summary["auc"] - roc_auc_score(columns["died"], scores, sample_weight=weights)) <= summary["auc_error"]


def predictions(folder, file):
    predict_file(folder, file, folder / "predictions.csv")
    return np.loadtxt(folder / "predictions.csv", skiprows=1)


def test_poisson_gives_the_deviance_and_predicts_the_mean(tmp_path, columns, capsys):
    result, fit = run(keys_for(tmp_path, columns, "poisson"), out=tmp_path / "run"), reference(columns, "poisson")
    assert result.summary["deviance"] == pytest.approx(fit.deviance)
    means = predictions(tmp_path / "run", write(tmp_path / "new.csv", repeated(columns) | {"copies": fit.mu * 0 + 1}))
    assert means == pytest.approx(fit.mu, rel=1e-5)
    assert f"deviance {fit.deviance:,.6g}" in capsys.readouterr().err


def test_the_regressor_predicts_the_means_of_scikit_learn(columns):
    X, y = features_of(columns), columns["visits"]
    ours = FederatedRegressor(loss="poisson", algorithm="newton", l2=0.1).fit(X, y, columns["site"])
    theirs = PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-10).fit(X, y)
    assert ours.predict(X) == pytest.approx(theirs.predict(X), rel=1e-5)


def test_cox_gives_the_concordance_within_sites_and_predicts_relative_hazards(tmp_path, columns, capsys):
    utils = pytest.importorskip("lifelines.utils")
    spelled = columns | {"died": np.where(columns["died"], "Dead", "alive")}
    summary = run(keys_for(tmp_path, spelled, "cox", positive="dead"), out=tmp_path / "run").summary
    rows = repeated(columns)
    scores = features_of(rows) @ reference(columns, "cox").params + rows["exposure"]
    own = [
        utils.concordance_index(*(each[rows["site"] == i] for each in (rows["months"], -scores, rows["died"])))
        for i in range(2)
    ]
    assert [each["concordance"] for each in summary["sites"].values()] == [*map(pytest.approx, own), None]
    assert min(own) < summary["concordance"] < max(own)
    new = write(tmp_path / "new.csv", repeated(spelled) | {"copies": scores * 0 + 1}, rows["site"] == 0)
    assert predictions(tmp_path / "run", new) == pytest.approx(np.exp(scores[rows["site"] == 0]), rel=1e-4)
    assert f"concordance {own[0]:.4f}" in capsys.readouterr().err
    without_times = {name: values for name, values in spelled.items() if name != "months"}
    assert len(predictions(tmp_path / "run", write(tmp_path / "new.csv", without_times))) == SITES * ROWS


def test_a_test_file_is_stratified_by_its_column_of_sites(tmp_path, columns):
    keys, file = keys_for(tmp_path, columns, "cox"), str(write(tmp_path / "all.csv", columns))
    keys["data"] |= {"sites": None, "path": file, "test": file, "partition": "column", "by": "site"}
    summary = train(keys).summary()
    assert summary["test_concordance"] == pytest.approx(summary["concordance"])
    assert summary["test_loss"] == pytest.approx(summary["objective"])


@pytest.mark.parametrize("factor", [1e-7, 1e7])
def test_the_default_target_follows_the_size_of_the_counts(tmp_path, columns, factor):
    record = train(keys_for(tmp_path, columns | {"visits": factor * columns["visits"]}, "poisson", "lbfgs"))
    assert record.summary()["status"] == "converged"
    assert model_of(record)["coef"] == pytest.approx(reference(columns, "poisson").params[:3], abs=1e-5)


@pytest.mark.parametrize("bits", [64, 32])
def test_lbfgs_comes_back_from_trial_points_that_overflow(tmp_path, columns, bits):
    keys = keys_for(tmp_path, columns | {"exposure": columns["exposure"] - 30}, "poisson", "lbfgs", standardize=False)
    record = train(keys | {"wire": {"bits": bits}, "stop": {"rounds": 300}})
    assert model_of(record)["coef"] == pytest.approx(reference(columns, "poisson").params[:3], abs=1e-4)


@pytest.mark.parametrize(
    ("loss", "changed", "keys", "message"),
    [
        ("poisson", {}, {"algorithm": {}}, "no bound on its curvature, which the stepsize of scaffnew needs; set"),
        ("poisson", {}, {"algorithm": {"name": "auto", "batch_size": 8}}, "algorithm.batch_size: no method"),
        ("cox", {}, {"algorithm": {"batch_size": 8}}, "algorithm.batch_size: cox"),
        ("cox", {}, {"model": {"loss": "cox", "intercept": True}}, "model.intercept: cox has none"),
        ("poisson", {"visits": lambda y: y - 1}, {}, "poisson needs counts .* one label is -1"),
        ("poisson", {"visits": lambda y: y * 0}, {}, "every count is 0"),
        ("cox", {"died": lambda y: y + 1}, {}, "labels are 1.* 2; list those that mean an event in data.positive"),
        ("cox", {"died": lambda y: y * 0}, {}, "no row has an event"),
    ],
)
def test_what_does_not_apply_is_refused(tmp_path, columns, loss, changed, keys, message):
    columns = columns | {name: change(columns[name]) for name, change in changed.items()}
    with pytest.raises(InputError, match=message):
        run(keys_for(tmp_path, columns, loss) | keys)
