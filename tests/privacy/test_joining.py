"""Consent and the roster, with `serve` and `join` as processes."""

import json

from tests.federation import Federation
from tests.support import outcome, read_json


def sent(state):
    return {line["kind"]: line for line in map(json.loads, (state / "sent.jsonl").read_text().splitlines())}


def test_an_operator_looks_at_the_study_and_then_pins_it(launch):
    federation = Federation(launch, {"algorithm": {"name": "fedsmpm"}, "stop": {"rounds": 20}})
    server, others = federation.serve(), [federation.join(name) for name in "bc"]
    others[0].says("joined with")
    looking = federation.join("a", "--show")
    assert looking.wait() == 0
    digest = looking.stdout.strip()
    assert all(words in looking.stderr for words in ("method   fedsmpm", "privacy  none", "f0, f1, f2, f3, f4", digest))
    assert digest in others[0].stderr
    assert list(sent(state := launch.folder / "proxfed-a")) == ["hello"]

    assert federation.join("a", "--study", "0" * 64).wait() == 2
    server.says("has not consented")
    (launch.folder / "policy.yaml").write_text("columns: [f0, f1, f2, f3, label]\n")
    assert (careful := federation.join("a", "--policy", "policy.yaml")).wait() == 2
    assert "the study uses 'f4'" in careful.stderr
    assert set(sent(state)) == {"hello", "failure"}

    pinned = federation.join("a", "--study", digest.upper())
    assert [each.wait() for each in (server, pinned, *others)] == [0] * 4
    assert outcome(federation.out) == outcome(federation.in_one_process())
    assert read_json(state / "study.json")["digest"] == digest
    assert sum(line["messages"] for kind, line in sent(state).items() if "update" in kind) == 20


def test_sites_join_under_the_roster_and_in_no_other_way(launch):
    federation = Federation(launch, {"data": {"classes": [0, 1]}, "privacy": {"secure": True}, "stop": {"rounds": 5}})
    fingerprint, join = federation.roster.fingerprint, ["join", federation.address, "--site", "a", "--data", "a.csv"]
    assert fingerprint in launch.run("keys", "--site", "a").stdout
    server = federation.serve()
    for arguments, message in [
        (["serve", federation.config, "--listen", federation.address, "--insecure"], "proxfed keys --cards"),
        ([*join, "--insecure", "--roster", fingerprint], "not --insecure"),
        ([*join, "--keys", "keys", "--roster", "0" * 64], "another fingerprint"),
        ([*join, "--keys", "keys"], "--roster is missing"),
        ([*join, "--keys", "keys", "--roster", fingerprint, "--colluders", "2"], "privacy.colluders to 2"),
    ]:
        assert (refused := launch.run(*arguments)).returncode == 2
        assert message in refused.stderr
    sites = federation.join_all()
    assert [each.wait() for each in (server, *sites.values())] == [0] * 4
    assert "privacy  secure sums" in sites["a"].stderr
