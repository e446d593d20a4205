import random
from pathlib import Path

import numpy as np
import pytest
import torch

import proxfed
from proxfed.cli.predict import predict_file
from proxfed.client.client import Client
from proxfed.client.site import SiteWorker
from proxfed.config.load import load_config
from proxfed.data.table import ReadOptions
from proxfed.events import Checkpointed
from proxfed.launch.job import make_job_for_sites
from proxfed.models.model_file import read_model
from proxfed.models.torch.loading import state_dict_of
from proxfed.protocol.messages import Describe
from proxfed.server.coordinator import serve
from proxfed.transport.in_process import DirectLinks
from tests.models.torch import case_nets
from tests.support import make_clients, model_of, pooled, train, write_csv

CLIENTS = make_clients([21, 12], classes=3)


def keys(net, rounds=1, model=None, **sections):
    model = {"torch": f"{case_nets.__file__}:{net}"} | (model or {})
    return {"model": model, "stop": {"rounds": rounds}, "runtime": {"backend": "inprocess"}} | sections


@pytest.mark.filterwarnings("ignore:None of the inputs")
def test_a_reentrant_checkpoint_trains_like_any_layer():
    ours, theirs = (proxfed.run(keys(net), clients=CLIENTS).x for net in ("Checkpointed", "not_reentrant"))
    assert np.array_equal(ours, theirs)


def assert_resumes(asked, clients):
    """On other workers. Returns the model."""
    events, asked = [], asked | {"stop": {"rounds": 4}}
    whole = model_of(train(asked | {"runtime": {"checkpoint_seconds": 0}}, clients, events=events))
    middle = next(event.content for event in events if isinstance(event, Checkpointed) and event.round == 2)
    resumed = model_of(train(asked | {"runtime": {"workers": 2}}, clients, checkpoints=(middle,)))
    assert all(np.array_equal(whole[key], resumed[key]) for key in whole)
    return whole


def test_draws_from_numpy_and_python_resume_and_leave_the_callers_alone():
    def draws(between):
        np.random.seed(3)
        random.seed(3)
        # This leaves a second normal value waiting.
        np.random.normal()
        between()
        return np.random.normal(), np.random.random(), random.random()

    asked = keys("Augmenting", algorithm={"p": 0.5})
    assert draws(lambda: assert_resumes(asked, CLIENTS)) == draws(lambda: None)


@pytest.fixture
def seen(monkeypatch):
    monkeypatch.setattr(torch, "seen", [], raising=False)
    return torch.seen


def predictions(record, file, net):
    """As from a site's state folder, since a run folder's plot is slow to draw."""
    np.savez(saved := Path(file).with_name("model.npz"), **model_of(record))
    predict_file(saved, Path(file), out := saved.with_name("predicted.csv"), f"{case_nets.__file__}:{net}")
    return np.loadtxt(out, delimiter=",", skiprows=1, usecols=0)


def test_evaluations_and_predict_keep_to_the_batch_size_without_autograd(seen, tmp_path):
    file = write_csv(tmp_path / "a.csv", *pooled(CLIENTS))
    data = {"path": file, "clients": 2, "test": file}
    predictions(train(keys("watched", 2, algorithm={"batch_size": 4}, data=data)), file, "watched")
    assert max(rows for rows, _, _ in seen) == 4
    assert {(training, autograd) for _, training, autograd in seen} == {(True, True), (False, False)}


def ids_from(first):
    return [(np.column_stack([first + np.arange(6), np.arange(6) % 2]), np.arange(6) % 3)] * 2


@pytest.mark.parametrize(("net", "first"), [("Tokens", 1001), ("half_tokens", 70001), ("single_tokens", 2**24 + 1)])
def test_ids_reach_the_module_unchanged(net, first, seen):
    assert proxfed.run(keys(net), clients=ids_from(first)).summary["status"] == "limit"
    assert set(seen) - {0} == set(range(first, first + 6))


@pytest.mark.parametrize("net", ["narrow", "ByHand", "bag"])
def test_a_narrow_module_takes_large_whole_numbers(net):
    assert proxfed.run(keys(net), clients=ids_from(1001)).summary["status"] == "limit"


@pytest.mark.parametrize(
    ("net", "first", "cause"), [("TokensByHand", 1001, "round the input 1001"), ("bag", 0.5, "have fractions")]
)
def test_ids_that_cannot_arrive_whole_are_refused(net, first, cause):
    with pytest.raises(proxfed.InputError, match=cause):
        proxfed.run(keys(net), clients=ids_from(first))


@pytest.mark.parametrize(("steps", "rounds"), [(5, 1), (1, 3)])
def test_a_plugin_moves_batchnorms_statistics_or_is_refused(steps, rounds):
    algorithm = {"name": f"{case_nets.__file__}:OWN_STEPS", "local_steps": steps}
    with pytest.raises(proxfed.InputError, match="BatchNorm"):
        proxfed.run(keys("normed", rounds, algorithm=algorithm), clients=CLIENTS)
    proxfed.run(keys("mlp", rounds, algorithm=algorithm), clients=CLIENTS)
    mended = proxfed.run(keys("normed", rounds, algorithm=algorithm | {"options": {"statistics": 1}}), clients=CLIENTS)
    assert (mended.state_dict()["0.running_var"] != 1).all()


@pytest.mark.parametrize(
    ("algorithm", "largest", "warns"),
    [
        ({"name": "fedavg", "stepsize": 0.01}, 85, True),
        ({"name": "fedprox", "stepsize": 0.01}, 85, True),
        ({"name": "fedavg", "stepsize": 0.01}, 10, False),
        ({"name": "fedavg"}, 85, False),
        ({"name": "scaffnew", "stepsize": 0.01}, 85, False),
    ],
)
def test_fedavg_warns_of_a_step_far_above_the_given_one(algorithm, largest, warns, caplog):
    proxfed.run(keys("mlp", algorithm=algorithm), clients=make_clients([largest, 5, 5, 5]))
    assert ("steps with 0.034, which is 3.4 times" in caplog.text) == ("fedopt" in caplog.text) == warns


def labelled(labels):
    labels = np.array(labels)
    return [(np.random.default_rng(0).normal(size=(len(labels), 5)), labels)] * 2


@pytest.mark.parametrize(
    ("net", "loss", "labels", "classes"),
    [
        ("head_of_40", "auto", range(40), range(40)),
        ("head_of_40", "auto", range(1, 41), range(1, 41)),
        ("head_of_40", "auto", range(3, 36), range(40)),
        ("head_of_40", "logistic", range(39), range(40)),
        ("head_of_5", "auto", [1, 3], range(5)),
        ("head_of_5", "auto", range(1, 6), range(1, 6)),
        ("head_of_1", "auto", range(40), []),
        ("mlp", "auto", [*range(7), *range(8, 40)], range(40)),
        ("mlp", "auto", [0, 1, 3], [0, 1, 3]),
        ("mlp", "auto", range(18, 80), []),
        ("mlp", "least_squares", range(40), []),
    ],
)
def test_the_head_decides_the_classes(net, loss, labels, classes):
    assert model_of(train(keys(net, 0, {"loss": loss}), labelled(labels)))["classes"].tolist() == list(classes)


@pytest.mark.parametrize(
    ("net", "labels", "cause"),
    [
        ("head_of_5", [0, 1, 5], "number the labels from 0 to 4"),
        ("head_of_5", list("abc"), "3 classes need"),
        ("head_of_40", np.arange(35) / 2, "must be whole numbers from 0 to 39"),
        ("head_of_1", range(4), "model.loss: least_squares"),
    ],
)
def test_labels_that_do_not_fit_the_head_are_refused(net, labels, cause):
    with pytest.raises(proxfed.InputError, match=cause):
        proxfed.run(keys(net), clients=labelled(labels))


def test_predict_takes_output_k_for_label_k(tmp_path):
    X, y = np.tile(np.eye(3), (4, 1)), np.tile([0, 2, 4], 4)
    data = {"path": write_csv(tmp_path / "a.csv", X, y), "clients": 2, "standardize": False}
    record = train(keys("head_of_5", 10, data=data))
    (module := case_nets.head_of_5(3)).load_state_dict(state_dict_of(model_of(record)))
    predicted = predictions(record, data["path"], "head_of_5")
    assert predicted.tolist() == module(torch.tensor(X).float()).argmax(1).tolist() == y.tolist()


def regression(centre, scale):
    clients = make_clients([30, 20], classes=0)
    y = pooled(clients)[1]
    return [(X, centre + scale * (own - y.mean()) / y.std()) for X, own in clients]


@pytest.mark.parametrize(("centre", "scale"), [(0, 1e-6), (1, 1e-6), (150, 70), (-3e10, 1e10), (1e10, 1)])
def test_a_regression_is_the_same_in_any_units(centre, scale, tmp_path):
    def run(clients):
        write_csv(Path(file), *pooled(clients))
        return train(keys("mlp", 3, data={"path": file, "clients": 2, "test": file, "standardize": False}))

    file = str(tmp_path / "a.csv")
    plain, scaled = run(regression(0, 1)), run(clients := regression(centre, scale))
    summary, saved = scaled.summary(), model_of(scaled)
    assert summary["r2"] == pytest.approx(plain.summary()["r2"], abs=1e-3)
    assert summary["test_rmse"] / scale == pytest.approx(plain.summary()["test_rmse"], rel=1e-3)
    assert scaled.quality.test_loss / summary["test_rmse"] ** 2 == pytest.approx(0.5, rel=1e-3)
    assert "label_scale" not in model_of(plain)

    (module := case_nets.mlp(5, 1)).load_state_dict(state_dict_of(saved))
    outputs = module(torch.tensor(pooled(clients)[0]).float()).detach().double().numpy()[:, 0]
    predicted = predictions(scaled, file, "mlp")
    np.testing.assert_allclose((predicted - saved["label_centre"]) / saved["label_scale"], outputs, atol=1e-4)


def test_each_site_gets_the_units_of_all_labels(tmp_path):
    job = make_job_for_sites(load_config(keys("mlp", 3, data={"sites": {"a": None, "b": None}})))
    sites, events = [], []
    for name, rows in zip("ab", regression(1e10, 1e6), strict=True):
        write_csv(file := tmp_path / f"{name}.csv", *rows)
        sites.append(SiteWorker(name, file, tmp_path / name, 1, lambda _: None, job.plan.code))
    links = DirectLinks(sites)
    links.end = lambda *_: None
    serve(job.plan, links, events.append, lambda: False)
    for model in (events[-1].model, *(read_model(site.model_path) for site in sites)):
        assert (model["label_centre"], model["label_scale"]) == pytest.approx((1e10, 1e6))
        assert np.array_equal(model["x"], events[-1].model["x"])


def test_scaled_labels_resume_and_a_later_run_keeps_their_units(tmp_path):
    first = assert_resumes(keys("mlp", algorithm={"p": 0.5}), regression(150, 70))
    np.savez(tmp_path / "x.npz", **first)
    later = model_of(train(keys("mlp", model={"x0": str(tmp_path / "x.npz")}), regression(170, 50)))
    assert later["label_centre"] == first["label_centre"] == pytest.approx(150)


def test_a_stepsize_that_was_lowered_for_large_labels_keeps_them():
    assert "label_scale" not in model_of(train(keys("mlp", algorithm={"stepsize": 0.001}), regression(150, 70)))
    assert "label_scale" in model_of(train(keys("mlp", algorithm={"stepsize": 0.05}), regression(150, 70)))


def test_an_older_worker_is_refused_only_if_labels_must_be_scaled(monkeypatch):
    def describe(client, request, new=Client.describe):
        return new(client, request._replace(for_network=client.position == 0))

    monkeypatch.setattr(Client, "describe", describe)
    proxfed.run(keys("mlp"), clients=regression(0, 1))
    with pytest.raises(proxfed.InputError, match="upgrade proxfed at client"):
        proxfed.run(keys("mlp"), clients=regression(150, 70))


@pytest.mark.parametrize(("repeats", "discloses"), [(1, False), (2, True)])
def test_a_site_keeps_whole_labels_that_hardly_repeat(repeats, discloses, tmp_path):
    write_csv(file := tmp_path / "a.csv", *labelled([*range(40)] * repeats)[0])
    site = SiteWorker("a", file, tmp_path, 1, lambda _: None)
    description = site._describe(Client(0, file, None), Describe(ReadOptions(), loss="auto", for_network=True))
    assert (description.labels is not None) == discloses
