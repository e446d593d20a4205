"""A run that resumes with other sites reaches the fit of those that it then has."""

import numpy as np
import pytest

from proxfed.checkpoint.format import Checkpoint
from proxfed.config.load import load_config
from proxfed.errors import InputError
from proxfed.events import Checkpointed, Noted, Progress
from proxfed.launch.job import make_job, make_job_for_sites
from proxfed.transport.coordinator_keys import certify_cards
from tests.federation import Federation, make_roster
from tests.support import (
    MAIN_METHODS,
    events_of,
    make_clients,
    model_of,
    outcome,
    pooled_fit,
    read_json,
    read_model,
    relative,
    train,
    write_config,
    write_csv,
)

L2 = 0.05
EXACT = {"model": {"l2": L2}, "stop": {"grad_norm": 1e-10}}


@pytest.fixture
def files(tmp_path):
    clients = zip("abcdef", make_clients([40, 25, 60, 30, 35, 45]), strict=True)
    return {name: write_csv(tmp_path / f"{name}.csv", *rows) for name, rows in clients}


def only(files, names):
    return {name: files[name] for name in names}


def play(keys, sites, after=()):
    """The run's record, and its events. It goes on from the events of an earlier one."""
    saved, events = [event.content for event in after if isinstance(event, Checkpointed)], []
    data = {"data": keys.get("data", {}) | {"sites": sites}}
    return train(keys | data, events=events, checkpoints=tuple(saved[:-3:-1])), events


def with_wards(path, wards, extra_label=None):
    rng = np.random.default_rng(len(wards))
    labels = ["yes", "no", *([extra_label] if extra_label else [])]
    rows = [f"{rng.normal(len(wards))},{rng.choice(wards)},{rng.choice(labels)}" for _ in range(60)]
    path.write_text("\n".join(["age,ward,label", *rows]) + "\n")
    return str(path)


@pytest.mark.parametrize("name", [*MAIN_METHODS, "newton", "lbfgs"])
def test_a_newcomer_leads_to_the_pooled_fit_of_all(files, name):
    keys = EXACT | {"algorithm": {"name": name}}
    first, before = play(keys, only(files, "abc"))
    second, events = play(keys, only(files, "adbc"), before)
    assert relative(model_of(second)["x"], pooled_fit(only(files, "abcd"), "abcd", L2)) < 1e-8
    assert [each.clients for each in events if isinstance(each, Noted) and each.event == "arrival"] == [("d",)]
    # It sets out from the earlier model, which is far better than the log 2 of none.
    assert next(each.quality for each in events if isinstance(each, Progress) and each.quality).objective < 0.66
    *_, old, new = second.finished.clients
    assert new.name == "d" and new.rounds == old.rounds - first.finished.clients[-1].rounds > 0
    assert sum(each.uplink_floats for each in second.finished.clients) == second.progress.communication.uplink_floats


def test_the_model_that_is_carried_over_makes_the_same_predictions(files):
    first, before = play(EXACT | {"stop": {"rounds": 5}}, only(files, "abc"))
    second, _ = play(EXACT | {"stop": {"rounds": 5}}, only(files, "abcd"), before)
    then, now = model_of(first), model_of(second)
    assert relative(now["scale"], then["scale"]) > 0.01
    assert relative(now["coef"], then["coef"]) < 1e-14 and relative(now["intercept"], then["intercept"]) < 1e-12
    sent, sent_before = second.progress.communication, first.progress.communication
    assert sent.setup_bytes > 1.5 * sent_before.setup_bytes


def test_sites_come_go_and_return_and_a_stop_in_between_changes_no_bit(files):
    def until(rounds):
        return EXACT | {"stop": {"rounds": rounds, "grad_norm": None}}

    _, three = play(until(4), only(files, "abc"))
    whole, changed = play(until(12), only(files, "dac"), three)
    _, half = play(until(8), only(files, "dac"), three)
    assert outcome(play(until(12), only(files, "acd"), half)[0])[0] == outcome(whole)[0]
    assert whole.summary()["departed"] == ["b"]
    # An earlier release would take the positions from the config, so it must not read this one.
    formats = [{each.content[:20] for each in run if isinstance(each, Checkpointed)} for run in (three, changed)]
    assert formats == [{b"proxfed checkpoint 2"}, {b"proxfed checkpoint 3"}]
    fewer, left = play(EXACT, only(files, "ad"), changed)
    assert relative(model_of(fewer)["x"], pooled_fit(only(files, "acd"), "ad", L2)) < 1e-8
    back, _ = play(EXACT, only(files, "abd"), left)
    assert relative(model_of(back)["x"], pooled_fit(only(files, "abd"), "abd", L2)) < 1e-8


@pytest.mark.parametrize("model", [{"l2": L2, "site_effects": True}, {"inference": True, "site_effects": True}])
def test_a_new_level_and_a_new_site_get_their_terms(tmp_path, model):
    wards = {"a": ["north", "south"], "b": ["north", "south", "west"], "c": ["east", "north", "south", "west"]}
    sites = {name: with_wards(tmp_path / f"{name}.csv", own) for name, own in wards.items()}
    keys = EXACT | {"model": model, "algorithm": {"name": "newton"}}
    resumed, fresh = play(keys, sites, play(keys, only(sites, "ab"))[1])[0], play(keys, sites)[0]
    assert "site=c" in model_of(resumed)["features"].tolist() == model_of(fresh)["features"].tolist()
    assert relative(model_of(resumed)["coef"], model_of(fresh)["coef"]) < 1e-7


def test_a_newcomer_with_other_columns_or_another_class_is_refused(tmp_path, files):
    sites = {name: with_wards(tmp_path / f"{name}.csv", ["north", "south"]) for name in "xy"}
    _, before = play({"stop": {"rounds": 2}}, sites)
    unsure = with_wards(tmp_path / "z.csv", ["north"], extra_label="maybe")
    for path, words in ((files["a"], "'z': the features differ"), (unsure, "'z': .* no class for its label 'maybe'")):
        with pytest.raises(InputError, match=words):
            play({"stop": {"rounds": 4}}, sites | {"z": path}, before)


def test_a_network_keeps_its_inputs_and_their_scaling(tmp_path):
    pytest.importorskip("torch")
    (tmp_path / "net.py").write_text(
        "import torch\nmake = lambda features, outputs: torch.nn.Linear(features, outputs)"
    )
    wards = {"a": ["north", "south"], "b": ["north", "south"], "c": ["south"], "d": ["south", "west"]}
    sites = {name: with_wards(tmp_path / f"{name}.csv", own) for name, own in wards.items()}
    keys = {"model": {"torch": f"{tmp_path}/net.py:make"}, "stop": {"rounds": 2}}
    first, before = play(keys, only(sites, "ab"))
    second, _ = play(keys, only(sites, "abc"), before)
    assert second.prepared.clients == 3
    assert all(np.array_equal(model_of(first)[key], model_of(second)[key]) for key in ("x", "centre", "scale"))
    with pytest.raises(InputError, match="no input for its value 'west'"):
        play(keys, only(sites, "abd"), before)


def test_changes_that_cannot_hold_are_refused_before_anything_starts(tmp_path, files):
    def job(keys, names, checkpoint, make=make_job, **more):
        config = load_config(keys | {"data": keys.get("data", {}) | {"sites": only(files, names)}})
        return make(config, checkpoints=(checkpoint.to_bytes(),), **more)

    secure = {"data": {"classes": [0, 1]}, "privacy": {"secure": True}, "stop": {"rounds": 1}}
    saved = [each for each in play(secure, only(files, "abc"))[1] if isinstance(each, Checkpointed)]
    checkpoint = Checkpoint.from_bytes(saved[-1].content)
    private = secure | {"privacy": {"epsilon": 1.0}}
    for keys, names, words in (
        ({}, "def", "none of the run's sites is left"),
        (private, "abcd", "the noise and the budget are planned"),
        ({"participation": {"probability": [0.5] * 4}}, "abcd", "a number for each"),
        (secure, "abcd", "only under `proxfed serve`"),
    ):
        with pytest.raises(InputError, match=words):
            job(keys, names, checkpoint)
    with pytest.raises(InputError, match="only whole groups come or go"):
        job(secure, "abcd", checkpoint, make_job_for_sites, roster=make_roster(tmp_path / "keys", "abcd"))


def test_whole_groups_come_and_go_under_secure_sums(launch, files):
    keys = EXACT | {"data": {"classes": [0, 1]}, "privacy": {"secure": True}}
    keys["algorithm"] = {"name": "fedsmpm", "anderson": 5}
    federation = Federation(launch, keys, files=only(files, "abc"))
    folder = launch.folder / "keys"

    def serve(names):
        federation.files = only(files, names)
        data = {"classes": [0, 1], "sites": dict.fromkeys(names)}
        privacy = {"secure": True} | ({"group_size": 3} if len(names) > 3 else {})
        write_config(launch.folder, keys | {"data": data, "privacy": privacy})
        commands = [federation.serve(), *federation.join_all().values()]
        assert [each.wait() for each in commands] == [0] * len(commands), commands[0].stderr
        return read_model(federation.out / "model.npz")["x"]

    serve("abc")
    earlier, federation.roster = federation.roster, make_roster(folder, "def")
    unconfirmed = federation.join("a", "--roster", earlier.fingerprint)
    assert unconfirmed.wait() == 2 and "another fingerprint" in unconfirmed.stderr
    assert relative(serve("abcdef"), pooled_fit(files, "abcdef", L2)) < 1e-7
    for name in "abc":
        (folder / f"{name}.card").unlink()
    federation.roster = certify_cards(folder, folder, [], None, 365, regroup=False)[0]
    assert relative(serve("def"), pooled_fit(files, "def", L2)) < 1e-7
    assert [events_of(federation.out, kind)[0]["clients"] for kind in ("arrival", "departure")] == [[*"def"], [*"abc"]]
    assert read_json(federation.out / "summary.json")["secure_sums"]["groups"] == [[*"def"]]
