"""Sites are added and shut out, and the others keep their keys."""

import json
import shutil

import pytest

from proxfed.cli.serving import Serving
from proxfed.config.load import load_config
from proxfed.errors import InputError
from proxfed.transport.coordinator_keys import certify_cards
from proxfed.transport.issued_keys import add_sites, shut_out
from proxfed.transport.key_folders import read_keys, write_keys
from tests.federation import Federation, make_roster
from tests.support import make_clients, pooled_fit, read_json, read_model, relative, write_config, write_csv

EXACT = {"model": {"l2": 0.05}, "algorithm": {"name": "newton"}, "stop": {"grad_norm": 1e-10}}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def job_for(keys, sites):
    return Serving("127.0.0.1:1", keys, False, False).make_job(load_config({"data": {"sites": dict.fromkeys(sites)}}))


def test_a_finished_run_takes_on_a_site_that_was_added_and_void_keys_stay_out(launch):
    federation = Federation(launch, EXACT)
    keys = launch.folder / "keys"
    assert [each.wait() for each in (federation.serve(), *federation.join_all().values())] == [0] * 4
    others = contents(keys / "a") | contents(keys / "b")

    federation.files["d"] = write_csv(launch.folder / "d.csv", *make_clients([30], seed=1)[0])
    write_config(launch.folder, EXACT | {"data": {"sites": dict.fromkeys("abcd")}})
    keyless = federation.serve()
    assert keyless.wait() == 2 and "knows no key of 'd'" in keyless.stderr
    # c has lost its keys, and gets others under its name.
    assert launch.run("keys", keys, "--shut-out", "c,stranger").returncode == 0
    shutil.move(keys / "c", lost := launch.folder / "lost")
    assert launch.run("keys", keys, "--add", "c,d").returncode == 0

    server = federation.serve()
    for void in (federation.join("c", "--keys", lost), federation.join("stranger")):
        assert void.wait() == 2 and "shut out" in void.stderr
    assert [each.wait() for each in (server, *federation.join_all().values())] == [0] * 5
    assert "this certificate of 'c' is shut out" in server.stderr
    assert others == contents(keys / "a") | contents(keys / "b")
    assert relative(read_model(federation.out / "model.npz")["x"], pooled_fit(federation.files, "abcd", 0.05)) < 1e-8


def test_a_site_whose_card_is_removed_stays_out_with_its_old_roster(launch):
    federation, keys = Federation(launch, {"stop": {"rounds": 2}}), launch.folder / "keys"
    shutil.rmtree(keys)
    make_roster(keys, "abcd")
    shutil.copy(keys / "roster.json", keys / "d")
    (keys / "d.card").unlink()
    certify_cards(keys, keys, [], None, 365, regroup=True)
    with pytest.raises(InputError, match=r"no key of 'd'.*--cards"):
        job_for(keys, "abcd")
    server = federation.serve()
    assert federation.join("d").wait() == 2
    assert [each.wait() for each in (server, *federation.join_all().values())] == [0] * 4
    assert "refused a connection" in server.stderr


def test_keys_of_an_earlier_release_can_shut_a_site_out_but_add_none(tmp_path, capsys):
    write_keys(tmp_path, ["127.0.0.1"], "abc", 365)
    (tmp_path / "issuer.json").unlink()
    (manifest := tmp_path / "server/keys.json").write_text(json.dumps({"format": 1, "name": "server"}))
    assert job_for(tmp_path, "abd") and "no keys of 'd' lie beside" in capsys.readouterr().err
    with pytest.raises(InputError, match="earlier releases did not store; make new keys for all"):
        add_sites(tmp_path, ["d"], 365)
    shut_out(tmp_path, ["c"])
    assert [read_keys(tmp_path, "server").admits(name, 7) for name in "bc"] == [True, False]
    assert read_json(manifest)["format"] == 3
    with pytest.raises(InputError, match="the keys shut out 'c'"):
        job_for(tmp_path, "abc")


def test_a_mistaken_change_alters_nothing(tmp_path):
    write_keys(plain := tmp_path / "plain", ["127.0.0.1"], "abc", 10)
    write_keys(expired := tmp_path / "expired", ["127.0.0.1"], "a", 0)
    make_roster(own := tmp_path / "own", "abc")
    shut_out(plain, ["c"])
    before = contents(tmp_path)
    for folder, sites, words in (
        (plain, ["d", "a"], "first pass --shut-out"),
        (plain, ["A"], "is taken"),
        (plain, ["../d"], "cannot name a folder"),
        (plain, ["c"], "never overwritten"),
        (expired, ["d"], "have expired"),
        (own, ["d"], "pass --cards again"),
        (tmp_path, ["d"], "has no folder `server`"),
    ):
        with pytest.raises(InputError, match=words):
            add_sites(folder, sites, 365)
    with pytest.raises(InputError, match="'z' has no valid keys"):
        shut_out(plain, ["a", "z"])
    assert contents(tmp_path) == before
    assert 9.9 < add_sites(plain, ["d"], 365) <= 10
    assert (plain / "issuer.json").stat().st_mode & 0o077 == 0
