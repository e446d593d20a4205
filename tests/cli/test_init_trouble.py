"""Files that could be misread: what `init` writes or refuses, and what `run` and `predict` then do."""

import numpy as np
import pandas as pd
import pytest

from proxfed import InputError
from proxfed.cli.init import write_config
from proxfed.cli.predict import predict_file
from proxfed.client.consent.study import AskedStudy
from proxfed.config.load import load_config
from proxfed.config.study_rules import is_a_study
from proxfed.config.syntax import read_yaml
from proxfed.events import Warned
from proxfed.protocol import messages as m
from proxfed.protocol.schema_codec import pack_read_options, unpack_read_options
from proxfed.server.plan import read_options
from tests.support import model_of, train

AGES = np.random.default_rng(0).integers(20, 70, 24)
YES_NO = ["no", "yes"]
MEASURED = [f"{value:.1f}" for value in np.linspace(1.3, 90, 9)]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(x=(1.5, 2.5, 4), y=YES_NO, header="age,x,y"):
    return "".join([f"{header}\n", *(f"{age},{x[n % len(x)]},{y[n % len(y)]}\n" for n, age in enumerate(AGES))])


def init(folder, *contents, label=None, **options):
    paths = [folder / f"{name}.csv" for name in "ab"[: len(contents)]]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content, encoding="utf-8")
    write_config(paths, label, folder / "proxfed.yaml", overwrite=True, **options)
    return read_yaml(folder / "proxfed.yaml")["data"]


def trained(folder, data, **model):
    events = []
    record = train({"data": data, "model": model, "algorithm": {"name": "newton"}}, events=events)
    np.savez(folder / "model.npz", **model_of(record))
    return model_of(record), [event.message for event in events if isinstance(event, Warned)]


def predicted(folder, content):
    (folder / "new.csv").write_text(content, encoding="utf-8")
    predict_file(folder, folder / "new.csv", folder / "answers.csv")
    return pd.read_csv(folder / "answers.csv", dtype=str, skip_blank_lines=False).prediction.fillna("").tolist()


@pytest.mark.parametrize(
    ("x", "keys"),
    [
        (["AA", "Aa", "aa"], {"categories": {"x": None}}),
        (["0117", "117", "3893"], {"categories": {"x": None}}),
        (["EU", "APAC", "NA"], {"missing_marks": {"x": []}}),
    ],
)
def test_values_that_a_guess_would_merge_decide_the_label(tmp_path, capsys, x, keys):
    content = table(x, ["no", "yes", "no"])
    data = init(tmp_path, content, content)
    assert keys.items() <= data.items()
    assert not capsys.readouterr().err
    trained(tmp_path, data)
    assert predicted(tmp_path, content) == ["no", "yes", "no"] * 8
    without = {key: value for key, value in data.items() if key not in keys} | {"missing": "mean"}
    assert sum(f"data.{next(iter(keys))}" in each for each in trained(tmp_path, without)[1]) == 1


@pytest.mark.parametrize("labels", [["A", "a", "B"], ["0117", "117", "3893"]])
def test_labels_that_differ_only_in_spelling_stay_apart(tmp_path, capsys, labels):
    content = table([1, 5, 9], labels)
    trained(tmp_path, init(tmp_path, content))
    assert predicted(tmp_path, content) == labels * 8
    assert "100.00%" in capsys.readouterr().err


def test_codes_with_fractions_can_be_classes(tmp_path, capsys):
    data = init(tmp_path, table(y=[250.01, 401.9, 428.0]))
    assert "add --loss logistic" in capsys.readouterr().out
    assert any("set model.loss to logistic" in warning for warning in trained(tmp_path, data)[1])
    assert trained(tmp_path, data, loss="logistic")[0]["classes"].tolist() == [250.01, 401.9, 428.0]
    with pytest.raises(InputError, match="the label has fractions"):
        trained(tmp_path, init(tmp_path, table(y=MEASURED)), loss="logistic")


def test_a_parquet_category_of_codes_is_found_again_in_a_csv_file(tmp_path):
    content = table(["0117", "117", "3893"], ["no", "yes", "no"])
    (tmp_path / "a.csv").write_text(content)
    pd.read_csv(tmp_path / "a.csv", dtype={"x": "category"}).to_parquet(tmp_path / "a.parquet")
    trained(tmp_path, {"path": "a.parquet", "clients": 2})
    assert predicted(tmp_path, content) == ["no", "yes", "no"] * 8


def test_one_config_reads_sites_a_test_file_and_new_rows_that_are_laid_out_differently(tmp_path, capsys):
    plain = table([1.5, ".", 4, 2.5])
    header, rows = plain.split("\n", 1)
    first, second = f"V1,V2,V3\n{header}\nyears,mg,\n{rows}", f"{plain}Total (n=24),,\n"
    data = init(tmp_path, first, second, label="y", overrides=["data.header=2"])
    assert (data["header"], data["skip_rows"], data["missing_marks"]) == (2, ["years", "Total"], {"x": ["."]})
    (tmp_path / "plain.csv").write_text(plain)
    ours = trained(tmp_path, data | {"test": "plain.csv"})[0]
    answers = predicted(tmp_path, plain)
    assert len(answers) == 24
    assert all(answers)
    assert predicted(tmp_path, first) == answers
    assert predicted(tmp_path, second) == [*answers, ""]
    assert "line 26, which data.skip_rows names" in capsys.readouterr().err
    clean = {"sites": {"a": "plain.csv", "b": "plain.csv"}, "missing": "mean", "missing_marks": "."}
    assert np.array_equal(ours["coef"], trained(tmp_path, clean)[0]["coef"])


@pytest.mark.parametrize("key", ["header=2", "header=age", "skip_rows=Mean", "comments=false", "missing_marks=[]"])
def test_each_key_reaches_a_site_and_changes_its_study(key):
    plain, config = (load_config({"data": {"path": "a.csv"}}, keys) for keys in ([], [f"data.{key}"]))
    assert unpack_read_options(pack_read_options(read_options(config))) == read_options(config)
    assert is_a_study(config)
    requests = (m.Describe(seed=0, loss="auto", test_fraction=0.0, options=read_options(it)) for it in (plain, config))
    assert len({AskedStudy.of(request).digest for request in requests}) == 2


def test_measurements_are_dropped_with_one_warning_and_refused_by_a_run(tmp_path, capsys):
    content = table(["<0.5"] * 15 + MEASURED)
    data = init(tmp_path, content, content)
    assert (data.pop("drop"), capsys.readouterr().err.count("'<0.5'")) == (["x"], 1)
    with pytest.raises(InputError, match="measurements"):
        trained(tmp_path, data)


def test_rows_that_start_like_comments_and_a_copied_column(tmp_path):
    assert init(tmp_path, "bed,x,y\n" + "# 1,2,no\nannex,5,yes\nmain,6,no\n" * 4)["comments"] is False
    assert init(tmp_path, "a,b,a,y\n" + "1,2,1,no\n3,5,3,yes\n" * 4)["drop"] == [2]


@pytest.mark.parametrize(
    ("contents", "message", "way_past"),
    [
        ([table(), table(y=[0, 1])], "'y' seems to be the label, but it is coded differently", {"label": "age"}),
        ([table(), table(header="age,x,died")], "seems to be the label, but .* has no such column", {"label": "age"}),
        ([table(y=[0, 1]), table(y=[1, 2])], "0, 1 in .*, but 1, 2 in", {"overrides": ["data.classes=[0,1,2]"]}),
        ([table(), table(y=["N", "Y"])], "coded differently", {"overrides": ["data.positive=[yes,Y]"]}),
        (["V1,V2,V3\n" + table()], r"line 2: .*data.header: 2.*--set", {"overrides": ["data.header=2"]}),
        (["V1,V2,V3\n" + table()], "second header", {"label": "y"}),
        ([table(header="x,x,y")], "add 1 to data.drop", {"overrides": ["data.drop=[1]"]}),
        (["400,450,500\n" + "0.1,0.5,0\n0.3,0.4,1\n" * 4], "may be a header", {"overrides": ["data.header=1"]}),
    ],
)
def test_trouble_is_refused_and_can_be_got_past(tmp_path, contents, message, way_past):
    with pytest.raises(InputError, match=message):
        init(tmp_path, *contents)
    assert not (tmp_path / "proxfed.yaml").exists()
    assert len(trained(tmp_path, init(tmp_path, *contents, **way_past))[0]["features"])


@pytest.mark.parametrize(
    ("override", "message"),
    [("model.l2=1", "init takes only"), ("data.skip_rows=2", "text that a row starts with"), ("data.header=0", "line")],
)
def test_keys_that_init_does_not_take(tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        init(tmp_path, table(), overrides=[override])


@pytest.mark.parametrize(("scale", "keys"), [(1, None), (90_000, True), (1e-5, True)])
def test_badly_scaled_libsvm_data_is_standardised(tmp_path, scale, keys):
    rows = "".join(f"{(-1) ** row} 1:{scale * (row + 1) / 20:f}\n" for row in range(20))
    assert init(tmp_path, rows).get("standardize") is keys
