"""From a user's files to predictions, with the config that `init` writes."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from proxfed import InputError, run
from proxfed.cli.init import write_config
from proxfed.cli.predict import predict_file
from proxfed.config.syntax import read_yaml
from tests.data.saving import WAYS, patients, save
from tests.support import ROOT, model_of, train

L2 = 0.05


def init(folder, *paths, label=None):
    write_config(paths, label, folder / "proxfed.yaml", overwrite=False)
    return read_yaml(folder / "proxfed.yaml")["data"]


def trained(folder, data):
    """A folder with the model of this data section, whose paths start there."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        record = train({"data": data, "model": {"l2": L2}, "stop": {"grad_norm": 1e-9}})
    np.savez(folder / "model.npz", **model_of(record))
    return folder


def predictions(folder, file):
    predict_file(folder, file, folder / "predictions.csv")
    return pd.read_csv(folder / "predictions.csv", skip_blank_lines=False)


def pipeline(last):
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["ward"]), remainder=SimpleImputer())
    return make_pipeline(encoder, StandardScaler(), last)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two hospitals' files, the config for them, its model, and scikit-learn's."""
    folder, frame = tmp_path_factory.mktemp("study"), patients(80)
    frame.loc[::9, "dose"] = np.nan
    spare = frame.assign(case=[f"c{row}" for row in range(80)], seen="2024-03-01", patient_id=np.arange(80) * 7)
    data = init(folder, save(spare[:50], folder / "bern.xlsx", "xlsx"), save(spare[50:], folder / "basel.csv"))
    fit = pipeline(LogisticRegression(C=1 / (L2 * 80), solver="newton-cholesky", tol=1e-13))
    return trained(folder, data), data, fit.fit(frame.iloc[:, :-1], frame.outcome)


def test_init_finds_the_sites_the_label_and_what_to_drop(study):
    sites = {"bern": "bern.xlsx", "basel": "basel.csv"}
    assert study[1] == {"sites": sites, "label": "outcome", "drop": ["case", "seen", "patient_id"], "missing": "mean"}


@pytest.mark.parametrize("way", WAYS)
def test_predictions_are_those_of_the_pooled_pipeline(study, tmp_path, capsys, way):
    folder, _, fit = study
    new = patients(20, seed=1)
    new.loc[2, "dose"], new.loc[4, "ward"] = np.nan, "attic"
    ours = predictions(folder, save(new.iloc[:, ::-1].rename(columns=str.upper), tmp_path / "new", way))
    theirs, said = fit.predict_proba(new.iloc[:, :-1]), capsys.readouterr().err
    assert list(ours) == ["prediction", "probability_ill", "probability_well"]
    assert ours.prediction.tolist() == fit.predict(new.iloc[:, :-1]).tolist()
    assert ours.iloc[:, 1:].to_numpy() == pytest.approx(theirs, abs=1e-6)
    assert "no training row had 'attic'" in said
    assert f"AUC {roc_auc_score(new.outcome, theirs[:, 1]):.4f}" in said


def test_the_commands(study, launch):
    new = save(patients(3).drop(columns="outcome"), launch.folder / "new.csv")
    done = launch.run("predict", study[0], new)
    assert (done.returncode, done.stderr, pd.read_csv(io.StringIO(done.stdout)).shape) == (0, "", (3, 3))
    assert launch.run("init", new, "--label", "WARD").returncode == 0
    assert read_yaml(launch.folder / "proxfed.yaml")["data"]["label"] == "ward"


def test_a_regression_keeps_a_line_for_a_row_that_it_cannot_predict(tmp_path, capsys):
    frame = patients().drop(columns="outcome")
    folder = trained(tmp_path, init(tmp_path, save(frame, tmp_path / "a.csv"), label="dose"))
    theirs = pipeline(Ridge(alpha=L2 * 60)).fit(frame[["age", "ward"]], frame.dose).predict(frame[["age", "ward"]])
    frame.loc[0, "age"] = theirs[0] = np.nan
    assert predictions(folder, save(frame, tmp_path / "b")).prediction.tolist() == pytest.approx(theirs, nan_ok=True)
    said = capsys.readouterr().err
    assert "no prediction for 1 of 60 rows, first at line 2" in said
    assert f"R^2 {r2_score(frame.dose[1:], theirs[1:]):.4f}" in said


@pytest.mark.parametrize("rows", ["x,-1,0,7\nx,1,1,7\n", "x,-1,7\nx,1,7\n", "-1,7\n1,7\n"])
def test_a_file_without_header_may_lack_the_label_and_the_dropped_columns(tmp_path, rows):
    (tmp_path / "a").write_text("p,-2,0,7\nq,2,1,7\n")
    (tmp_path / "b").write_text(rows)
    folder = trained(tmp_path, {"path": "a", "clients": 2, "label": 2, "drop": [0]})
    assert predictions(folder, tmp_path / "b").prediction.tolist() == [0, 1]


def test_libsvm_rows_need_no_label_and_may_be_wider(tmp_path):
    (tmp_path / "a").write_text("-1 1:1\n+1 2:1\n")
    (tmp_path / "b").write_text("2:1 9:5\n-1 1:1\n")
    folder = trained(tmp_path, init(tmp_path, tmp_path / "a"))
    assert predictions(folder, tmp_path / "b").prediction.tolist() == [1, -1]
    (tmp_path / "b").write_text("1\n-1\n1\n")
    assert len(predictions(folder, tmp_path / "b")) == 3


def test_a_model_of_the_first_release_predicts(tmp_path):
    stored = ROOT / "tests" / "compatibility" / "format_1"
    folder, model = shutil.copytree(stored / "scaffnew", tmp_path / "run"), np.load(stored / "scaffnew" / "model.npz")
    scores = pd.read_csv(stored / "rows.csv").iloc[:, :-1].to_numpy() @ model["coef"][0] + model["intercept"]
    assert predictions(folder, stored / "rows.csv").iloc[:, -1].tolist() == pytest.approx(1 / (1 + np.exp(-scores)))


def test_text_stays_text_in_the_config_and_the_predictions(tmp_path):
    names, labels = ["a: #b", "*no", "- [x"], ["=1+1", "@x\nseed: 5", "-"]
    frame = pd.DataFrame({names[0]: [0, 5, 10] * 4, names[1]: "2024-03-01", names[2]: labels * 4})
    frame["wide"] = [0, 5, 0] * 4
    data = init(tmp_path, save(frame, tmp_path / "~1e3 #.csv"), label=names[2])
    assert (data["label"], data["drop"]) == (names[2], [names[1]])
    assert "seed" not in read_yaml(tmp_path / "proxfed.yaml")
    ours = predictions(trained(tmp_path, data), tmp_path / "~1e3 #.csv")
    assert ours.prediction[:3].tolist() == ["'=1+1", "'@x seed: 5", "-"]


def test_nothing_is_overwritten(study, tmp_path):
    path, other = save(patients(), tmp_path / "a.csv"), save(patients(), tmp_path / "b.csv")
    for attempt in (
        lambda: write_config([path], None, other, overwrite=False),
        lambda: write_config([path], None, path, overwrite=True),
        lambda: predict_file(study[0], path, path),
        lambda: predict_file(study[0], path, other),
    ):
        with pytest.raises(InputError, match="name another"):
            attempt()
    assert path.read_text() == other.read_text() == patients().to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,ward\n50,north\n", "lacks the model's columns 'dose'"),
        ("age,dose,ward\n50,1,north\n50,high,north\n", r"line 3, column 2 \('dose'\): 'high'"),
        ("50,1,north\n60,2,south\n", "has no header"),
        ("1 1:2\n", "is a LIBSVM file"),
    ],
)
def test_new_rows_that_do_not_fit_the_model(study, tmp_path, content, message):
    (tmp_path / "new").write_text(content)
    with pytest.raises(InputError, match=message):
        predict_file(study[0], tmp_path / "new", None)


def test_figures_by_site_where_the_file_has_the_column_that_split_the_rows(tmp_path, capsys):
    frame = patients(90)
    data = {"path": str(save(frame, tmp_path / "a")), "partition": "column", "by": "ward"}
    frame.loc[0, "ward"] = None
    ours = predictions(trained(tmp_path, data), save(frame, tmp_path / "b"))
    lines, own = [line.split() for line in capsys.readouterr().err.splitlines()], frame.ward == "north"
    accuracy = np.mean(ours.prediction[own] == frame.outcome[own])
    auc = roc_auc_score(frame.outcome[own], ours.probability_well[own])
    assert ["north", str(own.sum()), f"{accuracy:.2%}", f"{auc:.4f}"] in lines
    assert ["(missing)", "1"] in [line[:2] for line in lines]


def test_an_empty_row_and_a_row_of_totals_keep_their_lines_but_get_no_prediction(study, tmp_path, capsys):
    (tmp_path / "new").write_text("case,age,dose,ward\na,50,1,north\n,,,\nb,,,\nTotal,50,1,\n")
    assert predictions(study[0], tmp_path / "new").prediction.isna().tolist() == [False, True, False, True]
    assert "'Total' looks like a row of totals" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["personalized", "scaffnew"])
def test_predict_says_when_it_applies_the_mean_of_personal_models(name, tmp_path, capsys):
    (file := tmp_path / "rows.csv").write_text("a,y\n1,0\n2,1\n3,0\n4,1\n")
    keys = {"data": {"path": str(file), "clients": 2}, "algorithm": {"name": name}, "stop": {"rounds": 1}}
    run(keys | {"runtime": {"backend": "inprocess"}}, out=tmp_path / "run")
    predict_file(tmp_path / "run", file, None)
    assert ("their mean model" in capsys.readouterr().err) == (name == "personalized")
