"""Clients whose files differ, through a whole run."""

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import StandardScaler

from proxfed import InputError
from proxfed.events import Warned
from tests.support import make_clients, model_of, pooled, train, write_csv

SHORT = {"stop": {"rounds": 10}}


def sites(folder, **texts):
    for name, text in texts.items():
        (folder / name).write_text(text)
    return {"sites": {name: folder / name for name in texts}}


def test_columns_are_matched_by_name_in_any_order_and_case(tmp_path):
    (X, y), (Z, w) = clients = make_clients([30, 20], features=3)
    files = {
        "a": write_csv(tmp_path / "a", X, y, ["p", "q", "r"]),
        "b": write_csv(tmp_path / "b", Z[:, ::-1], w, ["R", "q", "P"]),
    }
    model = model_of(train({"data": {"sites": files}} | SHORT))
    assert model["features"].tolist() == ["p", "q", "r"]
    assert np.array_equal(model["x"], model_of(train({"data": {"standardize": True}} | SHORT, clients))["x"])


def test_a_column_can_name_the_clients(tmp_path):
    (tmp_path / "all.csv").write_text("x,ward,y\n1,north,no\n2,south,yes\n3,north,yes\n")
    record = train({"data": {"path": tmp_path / "all.csv", "partition": "column", "by": "ward"}} | SHORT)
    assert (record.processes[1].clients, record.prepared.rows) == (("north", "south"), (2, 1))
    assert model_of(record)["classes"].tolist() == ["no", "yes"]


@pytest.mark.parametrize(("second", "features"), [("-1 3:1\n", [1, 2, 3]), ("-1 0:1\n", [0, 1, 2])])
def test_the_libsvm_base_and_width_are_settled_across_sites(tmp_path, second, features):
    model = model_of(train({"data": sites(tmp_path, a="+1 2:1\n", b=second), "model": {"intercept": False}} | SHORT))
    assert model["features"].tolist() == features
    assert np.sign(model["coef"][0]).tolist() == ([0, 1, -1] if features[0] else [-1, 0, 1])


def test_missing_cells_get_the_pooled_mean_even_where_a_site_has_no_value():
    clients = make_clients([30, 20], features=3)
    clients[0][0][:, 1] = clients[1][0][::3, 2] = np.nan
    X, y = pooled(clients)
    X = StandardScaler().fit_transform(SimpleImputer().fit_transform(X))
    ours = train({"data": {"missing": "mean", "standardize": True}} | SHORT, clients)
    assert model_of(ours)["x"] == pytest.approx(model_of(train(SHORT, [(X[:30], y[:30]), (X[30:], y[30:])]))["x"])


def test_a_constant_column_gets_no_weight_and_a_large_offset_costs_no_digits():
    clients = make_clients([30, 20], features=2)
    shifted = [(np.column_stack([X + 1e7, np.full(len(X), 0.1)]), y) for X, y in clients]
    plain, ours = (
        model_of(train({"data": {"standardize": True}} | SHORT, each))["coef"][0] for each in (clients, shifted)
    )
    assert ours == pytest.approx([*plain, 0], abs=1e-7)


def test_a_test_file_is_scored_with_the_trainings_scaling(tmp_path):
    (X, y), (Z, w) = make_clients([200, 80])
    data = {"path": write_csv(tmp_path / "train", 5 * X + 9, y), "test": write_csv(tmp_path / "test", 5 * Z + 9, w)}
    record = train({"data": data} | SHORT)
    scores = (5 * Z + 9) @ model_of(record)["coef"][0] + model_of(record)["intercept"]
    assert record.quality.test_accuracy == np.mean((scores > 0) == w)
    assert record.quality.test_loss == pytest.approx(np.mean(np.logaddexp(0, (1 - 2 * w) * scores)))


def test_a_narrower_libsvm_test_file_fits(real_data):
    record = train(
        {"data": {"path": real_data("a9a.bz2"), "test": real_data("a9a.t.bz2")}, "stop": {"test_accuracy": 0.84}}
    )
    assert (record.finished.status, record.prepared.test_rows) == ("converged", 16_281)


@pytest.mark.parametrize(
    ("labels", "keys", "classes"),
    [
        ([3, 7], {}, [3, 7]),
        ([0.5, 1.5], {}, [0.5, 1.5]),
        ([0.5, 1.5, 2], {}, []),
        (range(40), {}, []),
        (range(40), {"model": {"loss": "logistic"}}, list(range(40))),
        ([0, 1], {"model": {"loss": "least_squares"}}, []),
        (["ill", "well"], {"data": {"positive": "ILL"}}, ["well", "ill"]),
        ([0, 1, 2], {"data": {"positive": [1, 2]}}, [0, 1]),
    ],
)
def test_the_labels_decide_the_classes(labels, keys, classes):
    clients = [(pd.DataFrame({"x": [float(i)]}), pd.Series([label])) for i, label in enumerate(labels)]
    assert model_of(train(keys | {"stop": {"rounds": 1}}, clients))["classes"].tolist() == classes


@pytest.mark.parametrize(
    ("second", "keys", "message"),
    [
        ("p,z,y\n1,2,1\n", {}, r"client 'b' lacks 'q' and has in addition 'z'"),
        ("1,2,1\n3,4,0\n", {}, "client 'a' has column names, but client 'b' has none"),
        ("1 1:2\n", {}, "use one format"),
        ("p,q,y\n1,2,yes\n", {}, "labels of client 'b' are text"),
        ("p,q,y\n1,2,0\n", {}, "every row has the label 0"),
        ("p,q,y\n1,2,1\n", {"positive": 5}, "data.positive: it matches no row; the labels are 0, 1"),
        ("p,q,y\n1,2,1\n1,x,1\n", {}, r"client 'b': .*line 3, column 2"),
        ("p,q,y\n1,2e200,1\n", {}, "client 'b': .* beyond 1e"),
        ("p,q,y\n1,2,1\n", {"test": 0.1}, "less than a row"),
    ],
)
def test_sites_that_do_not_fit_together_are_refused(tmp_path, second, keys, message):
    with pytest.raises(InputError, match=message):
        train({"data": sites(tmp_path, a="p,q,y\n1,2,0\n", b=second) | keys})


def test_test_labels_that_training_never_saw_are_refused(tmp_path):
    files = sites(tmp_path, train="1 1:1\n0 1:2\n", test="-1 1:1\n")["sites"]
    with pytest.raises(InputError, match="no training row has the label -1"):
        train({"data": {"path": files["train"], "test": files["test"], "clients": 2}})


@pytest.mark.parametrize(
    ("train_labels", "test_labels", "positive", "accuracy"),
    [("01", "02", [1, 2], 1.0), ("01", "12", [1], None), ("ns", "NS", "s", 1.0), ("ns", "fm", "s", None)],
)
def test_data_positive_does_not_hide_test_labels_that_are_coded_differently(
    tmp_path, train_labels, test_labels, positive, accuracy
):
    texts = {name: "x,y\n-1,{}\n1,{}\n".format(*labels) for name, labels in [("a", train_labels), ("b", test_labels)]}
    files = sites(tmp_path, **texts)["sites"]
    keys = {"data": {"path": files["a"], "test": files["b"], "clients": 1, "positive": positive}} | SHORT
    if accuracy is None:
        with pytest.raises(InputError, match="no training row has the label"):
            train(keys)
    else:
        assert train(keys).quality.test_accuracy == accuracy


def test_a_test_file_need_not_name_the_clients(tmp_path):
    files = sites(tmp_path, a="x,ward,y\n-1,n,0\n1,s,1\n", b="x,y\n-2,0\n2,1\n")["sites"]
    keys = {"data": {"path": files["a"], "test": files["b"], "partition": "column", "by": "ward"}}
    assert train(keys | SHORT).quality.test_accuracy == 1


@pytest.mark.parametrize(
    ("second", "model", "warning"),
    [("x,y\n1,1\n2,2\n", {}, "code them alike"), ("x,y\n1,0\n2,1\n", {"l2": 1e4}, "the intercept")],
)
def test_a_run_that_is_hardly_what_was_meant_gets_a_warning(tmp_path, second, model, warning):
    events = []
    train({"data": sites(tmp_path, a="x,y\n1,0\n2,1\n", b=second), "model": model} | SHORT, events=events)
    assert any(warning in event.message for event in events if isinstance(event, Warned))


@pytest.mark.parametrize(
    "X",
    [
        pd.DataFrame({"x": pd.array([1, None, 3, 4], dtype="Int64")}),
        np.ma.masked_array([[1], [99], [3], [4]], mask=[[0], [1], [0], [0]]),
    ],
)
@pytest.mark.parametrize("y", [["a", "a", "b", float("nan")], np.array(["a", "a", "b", ""]), [0, 0, 1, None]])
def test_every_mark_of_a_missing_value_counts_in_python_inputs(X, y):
    record = train({"data": {"missing": "drop"}} | SHORT, [(X, y)])
    assert (record.prepared.rows, len(record.prepared.classes)) == ((2,), 2)
