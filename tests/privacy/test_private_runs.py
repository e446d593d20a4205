"""Runs with privacy.epsilon, in one process."""

import csv
import io
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import Lasso, LogisticRegression, Ridge

from proxfed import FederatedClassifier, InputError
from proxfed.aggregation.private.accounting import cost_of
from proxfed.aggregation.private.ledger import PrivacyLedger
from proxfed.aggregation.secure.masker import Masker
from proxfed.algorithms.private.rows import PrivateNewton
from proxfed.cli import commands
from proxfed.cli.predict import predict_file
from proxfed.config.comparison import Compare, Comparison
from proxfed.config.load import load_config
from proxfed.events import Checkpointed, Warned
from proxfed.models.model_file import read_model
from proxfed.server.setup import steps
from tests.support import ROOT, make_clients, model_of, outcome, pooled, read_json, relative, train

SECRET = bytes(32)
# Next to no noise.
LAVISH, FOR_CLIENTS = {"epsilon": 1e6}, {"epsilon": 1e9, "unit": "client"}
MODULES = ROOT / "tests" / "models"


@pytest.fixture(autouse=True)
def one_name_for_all_runs(monkeypatch):
    monkeypatch.setattr(steps.secrets, "token_hex", lambda size: "00" * size)


def keys_for(classes=2, privacy=None, **sections):
    data = {"ranges": {"*": [-5, 5]} | ({} if classes else {"label": [-20, 40]})}
    data |= {"classes": list(range(classes))} if classes else {}
    sections["model"] = {"loss": "logistic" if classes else "least_squares"} | sections.get("model", {})
    return sections | {"data": data | sections.get("data", {}), "privacy": {"epsilon": 1} | (privacy or {})}


def run(clients, classes=2, privacy=None, events=None, checkpoints=(), **sections):
    keys = keys_for(classes, privacy, **sections)
    return train(keys, clients, events=events, checkpoints=checkpoints, run_secret=SECRET)


@pytest.mark.parametrize("name", ["dp-newton", "dp-gd"])
@pytest.mark.parametrize("classes", [0, 2, 3])
def test_without_noise_it_comes_close_to_the_pooled_fit(name, classes):
    clients, l2 = make_clients([400, 300, 500], classes=classes), 0.01
    X, y = pooled(clients)
    # The penalty is on the weights of the mapped columns.
    peer = LogisticRegression(C=1 / (l2 * len(y))) if classes else Ridge(l2 * len(y))
    model = model_of(run(clients, classes, LAVISH, model={"l2": l2}, algorithm={"name": name}))
    assert relative(model["coef"] * 5, peer.fit(X / 5, y).coef_) < 0.05
    assert np.allclose(model["intercept"], peer.intercept_, atol=0.05)


def test_a_penalty_or_a_wide_model_gets_dp_gd():
    clients = make_clients([400, 300, 500], classes=0)
    X, y = pooled(clients)
    record = run(clients, 0, LAVISH, model={"l2": 0, "l1": 0.1})
    assert record.summary()["algorithm"] == "dp-gd"
    assert relative(model_of(record)["coef"] * 5, Lasso(0.1).fit(X / 5, y).coef_) < 0.05
    assert np.abs(model_of(run(clients, 0, model={"bounds": [-0.1, 0.1]}))["x"][:-1]).max() <= 0.1
    wide = [(sparse.random_array((9, 1000), density=0.01, format="csr", rng=0), np.arange(9) % 2)] * 3
    assert run(wide, stop={"rounds": 2}).summary()["algorithm"] == "dp-gd"
    with pytest.raises(InputError, match="use dp-gd"):
        run(wide, algorithm={"name": "dp-newton"})


def test_client_level_privacy_is_fedavg_with_clipped_changes():
    clients, events = make_clients([60] * 5), []
    record = run(clients, 2, FOR_CLIENTS, events, algorithm={"name": "fedavg"}, model={"l2": 0})
    x, clip, iterates = np.zeros(6), 0.1, []
    for _ in range(30):
        changes = np.zeros((len(clients), 6))
        for change, (X, y) in zip(changes, clients, strict=True):
            A = np.column_stack([np.clip(X / 5, -1, 1), np.ones(len(y))])
            for _ in range(10):
                change -= 4 / np.linalg.norm(A, 2) ** 2 * A.T @ (expit(A @ (x + change)) - y)
        lengths = np.linalg.norm(changes, axis=1)
        iterates.append(x := x + np.mean(changes * np.minimum(1, clip / lengths)[:, None], axis=0))
        clip *= np.exp(-np.mean((lengths <= clip) - 0.5) / 2)
    assert relative(model_of(record)["x"], np.mean(iterates[15:], axis=0)) < 0.005
    assert (record.summary()["algorithm"], record.summary()["privacy"]["unit"]) == ("dp-fedavg", "client")
    assert any("among only 5" in each.message for each in events if isinstance(each, Warned))


@pytest.mark.parametrize(
    "sections",
    [{}, {"algorithm": {"name": "dp-gd"}}, {"privacy": {"unit": "client"}}, {"stop": {"rounds": 7}}],
    ids=str,
)
def test_the_summary_states_what_each_client_has_booked(sections, monkeypatch):
    ledgers, make = [], PrivacyLedger.__init__
    monkeypatch.setattr(PrivacyLedger, "__init__", lambda self: (make(self), ledgers.append(self))[0])
    summary = run(make_clients([30] * 3), **sections).summary()
    spent = summary["privacy"]
    assert [each.spent for each in ledgers if each.spent] == [pytest.approx(cost_of(spent["epsilon"], 1e-5))] * 3
    assert (spent["epsilon"] == 1) == ("stop" not in sections)
    assert (summary["objective"], summary["accuracy"], summary["auc"], summary["sites"]) == (None, None, None, {})


@pytest.mark.parametrize("colluders", [1, 3])
def test_the_server_receives_the_noise_that_the_cost_calls_for(colluders, monkeypatch):
    totals, learn = [], PrivateNewton._learn_whitening
    monkeypatch.setattr(
        PrivateNewton, "_learn_whitening", lambda self, *given: (totals.append(given[1]), learn(self, *given))
    )
    zeros = [(np.zeros((5, 60)), np.arange(5) % 2)] * 4
    run(zeros, privacy={"colluders": colluders}, model={"intercept": False}, stop={"rounds": 2})
    due = np.sqrt(4 / (4 - colluders) / (0.15 * 0.07185))
    assert np.std(totals[0]["release"] / 2**20) == pytest.approx(due, rel=0.06)


def test_workers_and_a_resumption_change_no_bit_but_other_secrets_do():
    clients, events = make_clients([40, 25, 60]), []
    whole = run(clients)
    assert outcome(run(clients, runtime={"workers": 3})) == outcome(whole)
    run(clients, events=events, stop={"rounds": 9})
    last = [each.content for each in events if isinstance(each, Checkpointed)][-1]
    assert outcome(run(clients, checkpoints=(last,)))[:4] == outcome(whole)[:4]
    assert relative(model_of(train(keys_for(), clients))["x"], model_of(whole)["x"]) > 0.01


def test_a_server_that_renumbers_the_clients_pays_anew_at_all_of_them(monkeypatch):
    """A network's batches follow the number. Under a known view, a refusal would tell that the sum has changed."""
    booked, make = [], Masker.__init__
    monkeypatch.setattr(PrivacyLedger, "book", lambda self, run, plan, view, *rest: booked.append(view))

    def views():
        booked.clear()
        run(make_clients([10] * 3), privacy={"unit": "client"}, stop={"rounds": 1})
        return set(booked)

    first = views()
    assert len(first) == 2 and views() == first
    monkeypatch.setattr(Masker, "__init__", lambda self, own, position: make(self, own, (1, 0, 2)[position]))
    assert len(second := views()) == 2 and not second & first


@pytest.mark.parametrize("privacy", [LAVISH, FOR_CLIENTS], ids=str)
@pytest.mark.parametrize("classes", [0, 2])
def test_an_offset_is_added_to_each_score(classes, privacy, tmp_path):
    sm, rng = pytest.importorskip("statsmodels.api"), np.random.default_rng(0)
    dose = rng.uniform(-1, 1, 1500)
    scores = dose + (base := rng.normal(size=1500) / 2 + dose)
    y = rng.random(1500) < expit(scores) if classes else scores + rng.normal(size=1500) / 4
    rows = np.column_stack([dose, base, y])
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="dose,base,label", comments="")
    data = {"path": tmp_path / "rows.csv", "clients": 3, "offset": "base"}
    data["ranges"] = {"dose": [-1, 1]} | ({} if classes else {"label": [-5, 5]})
    model = model_of(run(None, classes, privacy, data=data, model={"l2": 0}))
    family = sm.families.Binomial() if classes else sm.families.Gaussian()
    peer = sm.GLM(rows[:, 2], sm.add_constant(dose), family, offset=base).fit()
    # Clipping moves the slope a little. Without the offset it would be near 2.
    assert np.append(model["intercept"], model["coef"]) == pytest.approx(peer.params, abs=0.15)


def test_a_table_is_clamped_filled_and_saved_in_its_own_units(tmp_path, capsys):
    rng = np.random.default_rng(0)
    age, arm = rng.uniform(20, 80, 3000), rng.choice(["drug", "placebo"], 3000)
    sick = rng.random(3000) < expit((age - 50) / 10 + (arm == "placebo"))
    rows = "".join(f"{a},{b},{'yes' if c else 'no'}\n" for a, b, c in zip(age, arm, sick, strict=True))
    (tmp_path / "rows.csv").write_text(f"age,arm,sick\n{rows},drug,no\n1e9,other,yes\n50,drug,unsure\n")
    data = {"path": tmp_path / "rows.csv", "classes": ["no", "yes"], "clients": 3}
    data |= {"ranges": {"Age": [20, 80]}, "categories": {"arm": ["drug", "placebo"]}}
    config = load_config({"data": data, "privacy": {"epsilon": 20}, "runtime": {"backend": "inprocess"}})
    assert commands.run(config, "", tmp_path / "run", False) == 0
    assert "spent epsilon 20 and delta 1e-05 for each row" in capsys.readouterr().out
    assert read_json(tmp_path / "run" / "summary.json")["privacy"] == {"epsilon": 20, "delta": 1e-5, "unit": "row"}
    model = read_model(tmp_path / "run" / "model.npz")
    (per_year, drug, placebo), (intercept,) = model["coef"][0], model["intercept"]
    assert (per_year, placebo - drug) == (pytest.approx(0.1, abs=0.02), pytest.approx(1, abs=0.3))
    assert model["format"] > 2, "an older release would not clamp"
    (tmp_path / "new.csv").write_text("age,arm\n500,drug\n,placebo\n30,\n")
    predict_file(tmp_path / "run", tmp_path / "new.csv", None)
    chances = [float(row[-1]) for row in list(csv.reader(io.StringIO(capsys.readouterr().out)))[1:]]
    assert chances == pytest.approx(expit(intercept + per_year * np.array([80, 50, 30]) + [drug, placebo, 0]), abs=1e-4)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("model.loss", loss) for loss in ("cox", "poisson", "hinge", "own:Loss")),
        *(("algorithm.name", name) for name in ("scaffnew", "fedavg", "dp-fedavg", "own:Method")),
        ("data.weight", "w"),
        ("data.test", 0.2),
        ("data.standardize", True),
        ("data.missing", "error"),
        ("model.inference", True),
        ("model.site_effects", True),
        ("model.torch", "own:net"),
        ("algorithm.batch_size", 8),
        ("participation.size", 3),
        ("participation.probability", 0.5),
        ("faults.dropout", 0.1),
        ("runtime.round_timeout", 5),
        ("runtime.drop_after", 5),
        ("wire.density", 0.1),
        ("wire.compressor", "own:Compressor"),
        ("stop.grad_norm", 1e-3),
        ("stop.rel_error", 1e-3),
        ("privacy.secure", False),
        ("privacy.group_size", 3),
        ("privacy.colluders", 6),
        ("data.ranges", None),
        ("data.ranges", {"*": [0, 1], "typo": [0, 1]}),
        ("data.classes", None),
    ],
)
def test_what_it_cannot_protect_is_refused_by_name(key, value):
    keys, (section, name) = keys_for(), key.split(".")
    keys[section] = keys.get(section, {}) | {name: value}
    with pytest.raises(InputError, match=re.escape(key)):
        train(keys, make_clients([10] * 6))


@pytest.mark.parametrize("keys", [{"algorithm": {"name": "dp-newton"}}, {"privacy": {"unit": "client"}}], ids=str)
def test_nobody_gets_a_run_that_only_looks_private(keys):
    with pytest.raises(InputError, match=r"privacy\.epsilon"):
        train(keys, make_clients([10] * 3))


def test_a_task_learns_under_privacy_for_each_client():
    pytest.importorskip("torch")
    from tests.models.tasks import rows_of

    keys = {"data": {"clients": 3}, "model": {"task": f"{MODULES}/tasks.py:Small"}, "privacy": FOR_CLIENTS}
    x = model_of(train(keys | {"algorithm": {"stepsize": 0.5, "batch_size": 16, "local_steps": 2}}))["x"]
    (X, y), (first, second, *biases) = rows_of(1, "train"), np.split(x, [48, 72, 80])
    scores = np.tanh(X.numpy() @ first.reshape(8, 6).T + biases[0]) @ second.reshape(3, 8).T + biases[1]
    assert np.mean(scores.argmax(axis=1) == y.numpy()) > 0.8
    keys["model"] |= {"options": {"norm": True}}
    with pytest.raises(InputError, match="BatchNorm"):
        train(keys)


def test_a_linear_network_takes_the_steps_of_the_linear_model(tmp_path):
    pytest.importorskip("torch")

    def trained(rounds, **model):
        keys = {"algorithm": {"stepsize": 0.5, "local_steps": 2}, "stop": {"rounds": rounds}, "model": model}
        return model_of(run(make_clients([16] * 3), 2, FOR_CLIENTS, **keys))["x"]

    np.savez(tmp_path / "start.npz", x=(start := trained(0, torch=f"{MODULES}/nets.py:linear")))
    network, linear = trained(4, torch=f"{MODULES}/nets.py:linear"), trained(4, x0=tmp_path / "start.npz")
    assert relative(network - start, linear - start) < 0.01


def test_check_estimators_and_compare_know_of_the_plan(tmp_path, capsys):
    keys = keys_for(data={"builtin": "wine", "classes": [0, 1, 2], "clients": 3}, runtime={"backend": "inprocess"})
    commands.show_check(load_config(keys))
    assert f"{(2 + 105 + 30 * 42) / 32:.1f}" in capsys.readouterr().out
    with pytest.raises(InputError, match=r"privacy\.epsilon"):
        FederatedClassifier(config={"privacy": {"epsilon": 1}}).fit(*pooled(make_clients([30])))
    with pytest.raises(InputError, match=r"privacy\.epsilon"):
        Comparison(Compare(), keys, tmp_path).config_with({})
