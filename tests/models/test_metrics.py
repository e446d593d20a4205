"""A run's final figures against scikit-learn's on the pooled rows."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import softmax
from sklearn.metrics import r2_score, roc_auc_score, root_mean_squared_error

from proxfed.data.in_memory import table_from_pair
from proxfed.data.partition import hold_out
from proxfed.models.metrics import BINS
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.answers import AnswerFrame
from proxfed.protocol.codec import pack
from proxfed.protocol.messages import Assess, ProtocolError
from proxfed.report.tables import closing_table
from proxfed.report.terminal import console
from proxfed.server.evaluation.final_metrics import checked_histograms
from proxfed.server.setup.fits import checked_fit
from proxfed.transport.in_process import DirectLinks
from tests.support import make_clients, model_of, pooled, train, write_csv

SHORT = {"stop": {"rounds": 10}}


def expected(record, X, y):
    model = model_of(record)
    scores = np.where(np.isnan(X), model.get("fill", 0), X) @ model["coef"].T + model["intercept"]
    if not len(model["classes"]):
        return {"rmse": root_mean_squared_error(y, scores), "r2": r2_score(y, scores)}
    if scores.shape[1] == 1:
        return {"auc": roc_auc_score(y, scores), "accuracy": np.mean((scores[:, 0] > 0) == y)}
    auc = roc_auc_score(y, softmax(scores, axis=1), multi_class="ovr")
    return {"auc": auc, "accuracy": np.mean(scores.argmax(axis=1) == y)}


def assert_figures(found, wanted, prefix=""):
    for name, value in wanted.items():
        assert found[prefix + name] == pytest.approx(value, abs=found.get(f"{prefix}{name}_error", 0) + 1e-12)


@pytest.mark.parametrize(("classes", "l2"), [(0, 1e-3), (2, 1e-3), (3, 1e-3), (2, 1e4)])
def test_pooled_and_per_site_figures(classes, l2):
    clients = make_clients([300, 80, 200], classes=classes)
    clients[0][0][::7, 1], clients[2][0][0, 0] = np.nan, 300
    record = train(SHORT | {"data": {"missing": "mean", "standardize": True}, "model": {"l2": l2}}, clients)
    summary = record.summary()
    assert_figures(summary, expected(record, *pooled(clients)))
    assert 0 < summary["auc_error"] < 0.02 if classes else summary["auc"] is None
    for own, (X, y) in zip(summary["sites"].values(), clients, strict=True):
        assert_figures(own, expected(record, X, y) | {"rows": len(y)})


@pytest.mark.parametrize("classes", [0, 2])
def test_test_rows_at_the_sites(classes):
    clients = [(sparse.csr_array(X), y) for X, y in make_clients([200, 1, 100], classes=classes)]
    record = train(SHORT | {"data": {"test": 0.3}}, clients)
    held_out = [hold_out(table_from_pair(pair, "", "error"), 0.3, 0, place)[1] for place, pair in enumerate(clients)]
    tests = [(table.features.toarray(), table.labels) for table in held_out if table is not None]
    first, single, _ = record.summary()["sites"].values()
    assert_figures(record.summary(), expected(record, *pooled(tests)), "test_")
    assert_figures(first, expected(record, *tests[0]) | {"rows": 60}, "test_")
    assert (single["rows"], single["auc"], single["r2"], single["test_rows"]) == (1, None, None, None)


def test_a_test_file_has_an_exact_auc_and_the_terminal_shows_the_sites(tmp_path, capsys):
    *clients, test = make_clients([60, 40, 50])
    paths = [write_csv(tmp_path / f"{place}.csv", *rows) for place, rows in enumerate([*clients, test])]
    record = train(SHORT | {"data": {"sites": {"[red]bern": paths[0], "zug": paths[1]}, "test": paths[2]}})
    console().print(closing_table(record.summary()))
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    own = expected(record, *clients[0])
    assert ["test", "AUC", f"{expected(record, *test)['auc']:.4f}"] in lines
    assert ["[red]bern", "60", f"{own['accuracy']:.2%}", f"{own['auc']:.4f}"] in lines


def test_equal_labels_have_no_r2():
    clients = [(X, np.full(len(X), 0.1)) for X, _ in make_clients([7, 3, 11])]
    summary = train(SHORT | {"model": {"loss": "least_squares"}}, clients).summary()
    assert summary["r2"] is None
    assert summary["rmse"] < 0.1


def test_a_site_of_the_first_release_sends_no_figures(monkeypatch):
    send, events = DirectLinks.send, []

    def older_if_first(links, link, frame, most):
        request = pb.ToWorker.FromString(frame)
        if link == 1 and request.HasField("evaluate"):
            request.evaluate.ClearField("assess")
        send(links, link, request.SerializeToString(), most)

    monkeypatch.setattr(DirectLinks, "send", older_if_first)
    monkeypatch.setattr("proxfed.protocol.messages.REVISION", 3)
    summary = train(SHORT | {"runtime": {"workers": 2}}, make_clients([30, 40]), events=events).summary()
    old, new = summary["sites"].values()
    assert (summary["status"], summary["auc"], old["rows"], old["auc"]) == ("limit", None, 30, None)
    assert min(summary["accuracy"], new["auc"]) > 0.5
    assert any("no final figures came from '0'" in getattr(event, "message", "") for event in events)


@pytest.mark.parametrize("fault", [{"rows": 0}, {"correct": 6}, {"squared_error": -1}, {"auc": 2}, {"mean": None}])
def test_impossible_figures_are_refused(fault):
    sound = {"rows": 5, "mean": pack(np.zeros(1)), "spread": pack(np.ones(1))}
    assert checked_fit(received(pb.Fit(**sound)), 1).rows == 5
    with pytest.raises(ProtocolError):
        checked_fit(received(pb.Fit(**sound | fault)), 1)


@pytest.mark.parametrize("counts", [[1], [2**63] * 2 * BINS])
def test_impossible_histograms_are_refused(counts):
    with pytest.raises(ProtocolError):
        checked_histograms(received(pb.Fit(counts=counts)), 1)


def received(fit):
    frame = pb.ToServer(scores={"clients": [{"fits": {"training": fit}}]})
    return AnswerFrame(frame.SerializeToString()).replies(Assess(np.zeros(1))).each[0]["training"]
