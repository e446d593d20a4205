"""`algorithm.name: auto` makes the run of the method that it names, and keeps to it."""

import pytest

import proxfed
from proxfed.errors import InputError
from proxfed.events import Checkpointed
from tests.support import make_clients, outcome, read_json, train, trained

SMALL, LARGE = make_clients([40] * 4), make_clients([40] * 3, features=260)
AUTO = {"algorithm": {"name": "auto"}, "stop": {"rounds": 12}}
RECIPE = {"name": "fedsmpm", "anderson": 20}


@pytest.mark.parametrize(
    ("clients", "keys", "algorithm", "bits"),
    [
        (SMALL, {}, {"name": "newton"}, 64),
        (SMALL, {"model": {"l1": 0.01}}, {"name": "newton"}, 64),
        (SMALL, {"wire": {"bits": 8}}, RECIPE, 8),
        (SMALL, {"participation": {"size": 2}}, {"name": "fedsmpm"}, 4),
        (SMALL, {"participation": {"probability": 0.5}}, {"name": "fedsmpm"}, 4),
        (SMALL, {"participation": {"size": 2}, "algorithm": {"batch_size": 8}}, {"name": "tamuna"}, 4),
        (SMALL, {"faults": {"dropout": 0.2}}, {"name": "fedsmpm"}, 4),
        (SMALL, {"model": {"loss": "hinge"}}, {"name": "fedsmpm"}, 5),
        (LARGE, {}, RECIPE, 5),
        (LARGE, {"wire": {"bits": 64}}, RECIPE, 64),
        (LARGE, {"model": {"l2": 0}, "stop": {"rounds": 2}}, {"name": "newton"}, 64),
    ],
)
def test_it_is_the_run_of_its_choice(clients, keys, algorithm, bits):
    own = keys.get("algorithm", {})
    chosen = train(AUTO | keys | {"algorithm": own | {"name": "auto"}}, clients)
    named = train(AUTO | keys | {"algorithm": own | algorithm, "wire": {"bits": bits}}, clients)
    assert trained(chosen) == trained(named)
    assert chosen.summary()["algorithm"] == algorithm["name"]
    assert chosen.summary()["choice"]["bits"] == bits
    assert "choice" not in named.summary()


def test_a_resumed_run_keeps_its_choice_although_the_rule_has_changed(monkeypatch):
    events, unbroken = [], outcome(train(AUTO, LARGE))
    train(AUTO | {"stop": {"rounds": 5}}, LARGE, events=events)
    monkeypatch.setattr("proxfed.config.auto._SMALL_MODEL", 1000)
    half_way = [event.content for event in events if isinstance(event, Checkpointed)][-1]
    assert outcome(train(AUTO, LARGE, checkpoints=(half_way,)))[:3] == unbroken[:3]


def test_the_stored_config_leaves_the_wire_to_it_again(tmp_path):
    keys = AUTO | {"data": {"builtin": "wine"}, "participation": {"size": 3}, "runtime": {"backend": "inprocess"}}
    proxfed.run(keys, out=tmp_path / "first")
    proxfed.run(tmp_path / "first" / "config.yaml", out=tmp_path / "again")
    assert outcome(tmp_path / "again") == outcome(tmp_path / "first")
    assert read_json(tmp_path / "again" / "summary.json")["choice"]["bits"] == 4


def test_an_option_of_a_method_needs_the_methods_name():
    with pytest.raises(InputError, match=r"algorithm\.stepsize.*auto.*name"):
        train({"algorithm": {"name": "auto", "stepsize": 0.1}}, SMALL)
