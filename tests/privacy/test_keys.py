"""Keys that sites make themselves, the roster, and the secrets of a run on one machine."""

import hashlib
import hmac
import json
import shutil
import ssl
from contextlib import suppress

import pytest

import proxfed
from proxfed.aggregation.secure.keys import credentials_for_run, keystream, prf
from proxfed.cli import commands
from proxfed.config.load import load_config
from proxfed.errors import InputError
from proxfed.events import Checkpointed
from proxfed.launch.job import make_job, make_job_for_sites
from proxfed.launch.run_secrets import secret_file
from proxfed.transport import tls
from proxfed.transport.coordinator_keys import certify_cards
from proxfed.transport.key_folders import read_keys, read_roster, write_keys
from proxfed.transport.site_keys import make_site_keys, read_credentials, remember_group
from tests.federation import make_roster
from tests.support import read_json, train

SECURE = {
    "data": {"synthetic": "quadratics", "clients": 7, "dimension": 3},
    "privacy": {"secure": True},
    "stop": {"rounds": 2},
    "runtime": {"backend": "inprocess"},
}


def certify(folder, group_size=None, regroup=False):
    return certify_cards(folder, folder, [], group_size, 365, regroup)[0]


def names(roster):
    return ["".join(card.name for card in group) for group in roster.groups]


def connects(site, server):
    pipes = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = (
        tls.context(site, as_server=False).wrap_bio(*pipes, server_hostname="127.0.0.1"),
        tls.context(server, as_server=True).wrap_bio(*reversed(pipes), server_side=True),
    )
    try:
        for end in 2 * ends:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except ssl.SSLError:
        return False
    return bool(ends[1].getpeercert())


def test_the_primitives_are_the_standard_ones():
    message = bytes(7) + b"\x02ab" + bytes(7) + b"\x017"
    assert prf(b"key", "ab", 7) == hmac.digest(b"key", message, hashlib.sha256)
    # RFC 8439, appendix A.1, test vector 1.
    assert keystream(bytes(32), 16).hex() == "76b8e0ada0f13d90405d6ae55386bd28"


def test_each_pair_of_a_group_has_a_key_of_its_own():
    clients = credentials_for_run(bytes(32), list(map(str, range(11))), 3)
    assert clients[0].roster.positions([each.name for each in clients]) == ((0, 1, 2), (3, 4, 5, 6), (7, 8, 9, 10))
    keys = {(each.name, card.name): key for each in clients for card, key in each.pair_keys().items()}
    assert all(keys[second, first] == key for (first, second), key in keys.items())
    assert len(set(keys.values())) == 3 + 6 + 6


def test_only_public_keys_leave_a_site(tmp_path):
    (cards := tmp_path / "cards").mkdir()
    for name in "abc":
        # As a mail program on Windows may hand it on.
        text = make_site_keys(tmp_path / name, name).read_text()
        (cards / f"{name} (1).card.txt").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    roster, _ = certify_cards(tmp_path / "hub", cards, ["127.0.0.1"], None, 365, False)
    shutil.copy(tmp_path / "hub" / "roster.json", own := tmp_path / "a" / "a")
    assert connects(read_keys(own, "a"), read_keys(tmp_path / "hub" / "server", "server"))
    credentials = read_credentials(own, "a", roster.fingerprint, 1)
    public = "".join(path.read_text() for path in (*cards.iterdir(), own / "roster.json"))
    assert credentials.secret.hex() not in public
    assert "PRIVATE" not in public
    assert set(read_json(tmp_path / "a" / "a.card")) == {"format", "name", "public_key", "tls_key"}
    for path in (own / "key.pem", own / "secret.json", tmp_path / "hub" / "authority.json"):
        assert path.stat().st_mode & 0o777 == 0o600


def test_renewing_keeps_the_cards_the_fingerprint_and_the_certificates_in_use(tmp_path):
    roster = make_roster(tmp_path, "abc")
    card, before = (tmp_path / "a.card").read_bytes(), read_keys(tmp_path, "a")
    assert make_site_keys(tmp_path, "a").read_bytes() == card
    assert certify(tmp_path).fingerprint == roster.fingerprint
    assert read_keys(tmp_path, "a").certificate != before.certificate
    assert connects(before, read_keys(tmp_path, "server"))


def test_whole_groups_come_and_go_without_new_keys_for_the_others(tmp_path):
    make_roster(tmp_path, "bdf", 3)
    for name in "ace":
        make_site_keys(tmp_path, name)
    assert names(certify(tmp_path)) == ["bdf", "ace"]
    leaving = read_keys(tmp_path, "a")
    (tmp_path / "a.card").unlink()
    with pytest.raises(InputError, match=r"group of c, e has lost a card; --regroup .* subtract"):
        certify(tmp_path)
    for name in "ce":
        (tmp_path / f"{name}.card").unlink()
    assert names(certify(tmp_path)) == ["bdf"]
    server = read_keys(tmp_path, "server")
    assert connects(read_keys(tmp_path, "b"), server)
    assert not connects(type(leaving)(server.authority, leaving.certificate, leaving.key), server)


def test_a_site_remembers_its_group(tmp_path):
    def join(roster, regroup=False):
        remember_group(tmp_path, read_credentials(tmp_path, "a", roster.fingerprint, 1), regroup, warnings.append)

    warnings = []
    join(make_roster(tmp_path, "abc", 3))
    join(make_roster(tmp_path, "def"))
    assert not warnings
    merged = certify(tmp_path, regroup=True)
    with pytest.raises(InputError, match=r"changed in d, e, f.*--regroup"):
        join(merged)
    join(merged, regroup=True)
    join(merged)
    assert len(warnings) == 1
    assert "subtract" in warnings[0]


def test_a_site_refuses_a_roster_that_was_tampered_with(tmp_path):
    roster = make_roster(tmp_path, "abc")
    facts = read_json(tmp_path / "roster.json")
    facts["groups"][0][1]["public_key"] = read_json(make_site_keys(tmp_path / "other", "b"))["public_key"]
    (tmp_path / "roster.json").write_text(json.dumps(facts))
    with pytest.raises(InputError, match="another fingerprint"):
        read_credentials(tmp_path, "a", roster.fingerprint, 1)
    with pytest.raises(InputError, match="lacks this site's card"):
        read_credentials(tmp_path, "b", read_roster(tmp_path, "b").fingerprint, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"public_key": "00" * 32}, "damaged"),
        ({"tls_key": "30"}, "damaged"),
        ({"name": 3}, "damaged"),
        ({"name": "../c"}, "cannot name a folder"),
        ({"name": "server"}, "is taken"),
        ({"name": "d"}, "repeat a name or a key"),
        ({"format": 2}, "later proxfed"),
    ],
)
def test_a_bad_card_is_refused_and_changes_nothing(change, message, tmp_path):
    make_roster(tmp_path, "abc")
    before = (tmp_path / "roster.json").read_bytes()
    (tmp_path / "d.card").write_text(json.dumps(read_json(tmp_path / "c.card") | change))
    with pytest.raises(InputError, match=message):
        certify(tmp_path, regroup=True)
    assert (tmp_path / "roster.json").read_bytes() == before


def test_keys_that_the_coordinator_made_are_kept_and_give_no_secure_sums(tmp_path):
    write_keys(old := tmp_path / "old", ["127.0.0.1"], ["a"], 365)
    make_roster(tmp_path, "abc")
    assert connects(read_keys(old, "a"), read_keys(old, "server"))
    with pytest.raises(InputError, match="made by the coordinator"):
        read_credentials(old, "a", "0" * 64, 1)
    with pytest.raises(InputError, match="never overwritten"):
        make_site_keys(old, "a")
    with pytest.raises(InputError, match="never overwritten"):
        certify_cards(old, tmp_path, ["127.0.0.1"], None, 365, False)


@pytest.mark.parametrize(
    ("sites", "privacy", "message"),
    [
        ("abcdef", {}, "group_size: the roster has groups of 3 sites; set it to 3"),
        ("abcdefg", {"group_size": 3}, "roster lacks g"),
        ("abcde", {"group_size": 3}, "roster also has f"),
        ("abcdef", {"group_size": 3, "colluders": 2}, "privacy.colluders"),
    ],
)
def test_a_served_config_must_suit_the_roster(sites, privacy, message):
    config = load_config({"data": {"sites": dict.fromkeys(sites)}, "privacy": {"secure": True} | privacy})
    with pytest.raises(InputError, match=message):
        make_job_for_sites(config, roster=credentials_for_run(bytes(32), "abcdef", 3)[0].roster)


def test_a_served_run_resumes_only_under_its_roster():
    events, names = [], list(map(str, range(7)))
    train(SECURE, events=events, run_secret=bytes(32))
    saved = tuple(event.content for event in events if isinstance(event, Checkpointed))[-1:]
    config = load_config({"data": {"sites": dict.fromkeys(names), "classes": [0, 1]}, "privacy": {"secure": True}})
    assert make_job_for_sites(config, saved, credentials_for_run(bytes(32), names)[0].roster).plan.roster
    with pytest.raises(InputError, match="began with another roster"):
        make_job_for_sites(config, saved, credentials_for_run(b"other", names)[0].roster)


def test_each_run_has_fresh_secrets_that_only_its_workers_get():
    config = load_config(SECURE | {"runtime": {"backend": "inprocess", "workers": 2}})
    first, second = make_job(config), make_job(config)
    assert not set(first.plan.roster.cards) & set(second.plan.roster.cards)
    assert [set(first.credentials_of(worker)) for worker in (0, 1)] == list(map(set, first.workers))
    assert repr(first.run_secret) not in repr(first)


def test_the_secret_is_kept_apart_from_the_run_and_resume_needs_it(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    proxfed.run(SECURE, out=tmp_path / "run")
    (kept,) = secret_file("").parent.iterdir()
    assert kept.stat().st_mode & 0o777 == 0o600
    secret, moved = read_json(kept)["secret"], (tmp_path / "run").rename(tmp_path / "moved")
    stored = b"".join(path.read_bytes() for path in moved.rglob("*") if path.is_file())
    assert secret.encode() not in stored
    assert bytes.fromhex(secret) not in stored
    assert commands.resume(moved, ["stop.rounds=3"]) == 0
    assert read_json(moved / "summary.json")["rounds"] == 3
    kept.unlink()
    with pytest.raises(InputError, match=r"secrets belong in .*copy that file"):
        commands.resume(moved, ["stop.rounds=4"])
