import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import softmax

import proxfed
from proxfed.cli.predict import predict_file
from proxfed.models.torch.loading import load_network, state_dict_of
from proxfed.sampling.keyed import Draws
from proxfed.user_code import UserCode
from tests.models import nets
from tests.models.support import assert_repeats_and_resumes
from tests.support import make_clients, model_of, pooled, relative, train, write_config, write_csv

CLIENTS = make_clients([30, 1, 20], classes=3)
METHODS = ["scaffnew", "randprox-fl", "tamuna", "fedavg", "fedsmpm"]


def keys(net, name="scaffnew", model=None, algorithm=None, **sections):
    model = {"torch": f"{nets.__file__}:{net}"} | (model or {})
    return {"model": model, "algorithm": {"name": name} | (algorithm or {})} | sections


def quick(name):
    return {"batch_size": 8} | ({"local_steps": 3} if name.startswith("fed") else {"p": 0.4})


@pytest.mark.parametrize("classes", [0, 2, 3])
def test_a_linear_module_takes_the_steps_of_the_linear_model(classes, tmp_path):
    clients, model = make_clients([30, 10], classes=classes), {"l2": 0.1, "l1": 0.02, "x0": str(tmp_path / "x.npz")}
    np.savez(model["x0"], x=np.random.default_rng(0).normal(size=18 if classes == 3 else 6))
    shared = {"algorithm": {"stepsize": 0.1, "p": 0.3}, "stop": {"rounds": 5}, "wire": {"bits": 64}}
    ours, theirs = train(keys("linear", model=model, **shared), clients), train(shared | {"model": model}, clients)
    weights = 15 if classes == 3 else 5
    assert relative(model_of(ours)["x"][:weights], model_of(theirs)["x"][:weights]) < 1e-12
    assert ours.quality.objective == pytest.approx(theirs.quality.objective, rel=1e-12)
    assert ours.quality.accuracy == theirs.quality.accuracy


def test_fedsmpms_inexact_prox_keeps_the_optimum():
    clients, algorithm = make_clients([30, 20]), {"stepsize": 1, "k": "all", "local_steps": 6}
    ours = train(keys("linear", "fedsmpm", {"l2": 0.1}, algorithm, stop={"grad_norm": 1e-6}), clients)
    assert relative(model_of(ours)["x"], model_of(train({"model": {"l2": 0.1}}, clients))["x"]) < 1e-4


def test_a_batchs_gradient_is_unbiased_and_each_round_has_its_own():
    from proxfed.models.torch.objective import NetworkObjective

    network = load_network(UserCode.read([reference := f"{nets.__file__}:two_columns"]), reference, 5, 2, 0)
    ((X, y),) = make_clients([10])
    whole = NetworkObjective(network, X, y.astype(float), 0.3, 0.1)
    f, gradients = whole.on_batches(5), []
    for round in range(200):
        f.begin_round(Draws(0, round), 0)
        gradients.append(f.gradient(network.x0))
    exact = whole.gradient(network.x0)
    assert relative(np.mean(gradients, axis=0), exact) < 0.15 < relative(gradients[0], exact)


@pytest.mark.parametrize("name", METHODS)
def test_any_module_learns_and_repeats_and_resumes(name):
    torch.manual_seed(1)
    before = torch.get_rng_state(), torch.get_num_threads()
    record = assert_repeats_and_resumes(keys("Awkward", name, algorithm=quick(name)), CLIENTS)
    assert record.quality.objective < record.metrics[0]["objective"]
    assert torch.equal(before[0], torch.get_rng_state())
    assert before[1] == torch.get_num_threads()


def test_what_is_trained_or_averaged_is_counted_once_as_float32():
    summary = train(keys("Awkward", "fedavg", algorithm=quick("fedavg"), stop={"rounds": 1}), CLIENTS).summary()
    tied, biases, unused, last, norm = 36, 2 * 6, 2, 7 * 3, 4 * 6
    assert (
        summary["dimension"]
        == summary["communication"]["uplink_floats_per_client"]
        == tied + biases + unused + last + norm
    )
    assert 0 < summary["communication"]["uplink_bytes"] / 3 - 4 * summary["dimension"] <= 16


@pytest.mark.parametrize("name", METHODS)
def test_batchnorms_buffers_are_the_plain_mean_of_the_clients(name):
    clients = make_clients([30, 12, 20])
    whole = {"tamuna": {"s": 3}, "randprox-fl": {"k": "all"}, "fedsmpm": {"k": "all"}}.get(name, {})
    algorithm = quick(name) | whole | {"batch_size": None}
    state = state_dict_of(model_of(train(keys("normed", name, algorithm=algorithm, stop={"rounds": 2}), clients)))
    assert relative(state["0.running_mean"].numpy(), np.mean([X.mean(axis=0) for X, _ in clients], axis=0)) < 1e-5
    assert relative(state["0.running_var"].numpy(), np.mean([X.var(axis=0, ddof=1) for X, _ in clients], axis=0)) < 1e-5


def test_a_coarse_wire_never_makes_a_variance_negative():
    clients = [(X * [1, 0, 0, 0, 0], y) for X, y in make_clients([30, 20])]
    record = train(keys("normed", algorithm=quick(""), wire={"bits": 4}, stop={"rounds": 2}), clients)
    assert model_of(record)["x"][-4:].min() < 0
    assert state_dict_of(model_of(record))["0.running_var"].min() == 0
    assert record.finished.status == "limit"


def test_a_network_that_diverges_names_its_stepsize():
    record = train(keys("linear", algorithm={"stepsize": 1e6}), make_clients([9, 9], classes=0))
    assert record.finished.status == "diverged"
    assert "algorithm.stepsize" in record.finished.reason


def test_the_result_loads_as_a_state_dict_and_predict_agrees_with_it(tmp_path, capsys, monkeypatch):
    X, y = pooled(CLIENTS)
    shutil.copy(nets.__file__, tmp_path / "mine.py")
    data, out = {"path": write_csv(tmp_path / "a.csv", X, y), "clients": 2}, tmp_path / "out"
    asked = {"seed": 4, "data": data, "model": {"torch": "mine:Awkward"}, "algorithm": quick(""), "stop": {"rounds": 3}}
    result = proxfed.run(write_config(tmp_path, asked | {"runtime": {"backend": "inprocess"}}), out=out)
    for state in (result.state_dict(), proxfed.read_state_dict(out)):
        (module := nets.Awkward().eval()).load_state_dict(state)
        scores = module(torch.tensor((X - X.mean(axis=0)) / X.std(axis=0)).float()).detach().numpy()
        assert np.mean(scores.argmax(axis=1) == y) == result.summary["accuracy"]
    predict_file(out, tmp_path / "a.csv", None)
    lines = capsys.readouterr().out
    np.testing.assert_allclose(np.loadtxt(lines.split()[1:], delimiter=",")[:, 1:], softmax(scores, axis=1), atol=1e-5)

    # As in a site's state folder.
    (out / "config.yaml").unlink()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(proxfed.InputError, match="add --plugin mine:Awkward"):
        predict_file(out, Path("a.csv"), None)
    with pytest.raises(proxfed.InputError, match="builds another module"):
        predict_file(out, Path("a.csv"), None, "mine:normed")
    predict_file(out, Path("a.csv"), None, "mine:Awkward")
    assert capsys.readouterr().out == lines


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (keys("two_columns"), r"returns the shape \(2, 2\), and 3 classes need"),
        (keys("too_wide"), "rows of 5 features failed"),
        (keys("broken"), r"nets.py, line \d+, with KeyError: 'depth'"),
        (keys("nothing"), "returns a NoneType"),
        (keys("all_frozen"), "no parameter that requires a gradient"),
        (keys("lineer"), "model.torch: .* did you mean 'linear'"),
        (keys("linear", "lbfgs"), "does not train networks; .* scaffnew"),
        (keys("linear", model={"loss": "hinge"}), "is for linear models"),
        (keys("linear", model={"x0": 1}), "its own initialisation"),
        (keys("linear", stop={"rel_error": 0.1}), "smooth, convex"),
        (keys("linear", runtime={"device": "gpu"}), "runtime.device: PyTorch cannot use 'gpu'"),
        ({"model": {"torch": "nets"}}, "should be module:name"),
        ({"model": {"torch": "absent:build"}}, "there is no module absent"),
    ],
)
def test_a_mistake_is_named(asked, message):
    with pytest.raises(proxfed.InputError, match=message):
        proxfed.run(asked | {"runtime": asked.get("runtime", {}) | {"backend": "inprocess"}}, clients=CLIENTS)


def test_only_a_network_needs_torch(tmp_path):
    script = f"""
import sys, proxfed, proxfed.plugins, proxfed.cli.predict, proxfed.cli.commands, proxfed.client.site
keys = {{"data": {{"builtin": "wine"}}, "stop": {{"rounds": 1}}, "runtime": {{"backend": "inprocess"}}}}
proxfed.run(keys)
assert "torch" not in sys.modules
sys.modules["torch"] = None
proxfed.run(keys | {keys("linear")!r})
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert "pip install 'proxfed[torch]'" in ended.stderr.splitlines()[-1]


def test_a_saved_network_does_not_start_a_run_on_shuffled_columns(tmp_path):
    clients = [(pd.DataFrame(X, columns=list("abcde")), y) for X, y in CLIENTS]
    short = {"stop": {"rounds": 1}, "runtime": {"backend": "inprocess"}}
    proxfed.run(keys("linear", **short), clients=clients, out=tmp_path)
    again = keys("linear", model={"x0": str(tmp_path / "model.npz")}, **short)
    proxfed.run(again, clients=clients)
    with pytest.raises(proxfed.InputError, match="in another order"):
        proxfed.run(again, clients=[(X[list("edcba")], y) for X, y in clients])
