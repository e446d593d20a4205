"""Each refusal is explained at both ends, and the run goes on to the right model."""

import os
import sys
from dataclasses import replace
from functools import partial

import pytest

from proxfed.client.site import SiteWorker
from proxfed.protocol import messages
from proxfed.protocol import messages_pb2 as pb
from proxfed.server.membership import retry_budget
from proxfed.transport import key_folders
from proxfed.transport.certificates import Authority
from tests.federation import NAMES, Federation
from tests.launcher import free_address
from tests.support import make_clients, outcome, write_csv

SHORT = {"stop": {"rounds": 20}}


def speak_another_version():
    messages.PROTOCOL_VERSION = 2


def test_every_refusal_is_explained_at_both_ends_and_the_others_carry_on(launch):
    federation, folder, authority = Federation(launch, SHORT), launch.folder, Authority()
    (folder / "keys").rename(folder / "foreign")
    (folder / "keys").mkdir()
    identities = {name: authority.issue(name) for name in (*NAMES, "stranger")}
    identities |= {"server": authority.issue("server", ["127.0.0.1"]), "expired": authority.issue("b", days=-0.5)}
    identities["forged"] = replace(Authority().issue("b"), authority=identities["b"].authority)
    for name, identity in identities.items():
        key_folders.write_identity(folder / "keys" / name, name, identity)
    X, y = make_clients([30])[0]
    renamed = write_csv(folder / "renamed.csv", X, y, ["f0", "f1", "f2", "f3", "weight"])
    few, ids = (
        write_csv(folder / "few.csv", X[:4], y[:4]),
        write_csv(folder / "ids.csv", X, [f"p-{i}" for i in range(30)]),
    )
    (folder / "dirty.csv").write_text((folder / "b.csv").read_text() + "1,2,confidential,4,5,0\n")

    server, first = federation.serve(), federation.join("a")
    first.says("joined with")
    plain = partial(launch, "join", federation.address, "--site", "b", "--data", "b.csv", "--insecure")
    for join, at_the_site, at_the_server in [
        (partial(federation.join, "b", "--keys", "foreign/b"), "not from the same call", "not from the same call"),
        (partial(federation.join, "b", "--keys", "keys/forged"), "not from the same call", "not from the same call"),
        (partial(federation.join, "b", "--keys", "keys/expired"), "our certificate has expired", "has expired"),
        (partial(federation.join, "b", "--keys", "keys/c"), *["certificate is that of 'c', not of 'b'"] * 2),
        (partial(federation.join, "stranger"), *["'stranger' is not a site of this run"] * 2),
        (partial(federation.join, "a", "--state", "second"), *["'a' has joined already"] * 2),
        (partial(federation.join, "b", prepare=speak_another_version), *["speaks protocol 2, and the server 1"] * 2),
        (partial(federation.join, "b", "--data", renamed), *["lacks 'f4' and has in addition 'weight'"] * 2),
        (partial(federation.join, "b", "--data", few), "--min-rows 4", "site 'b': its data cannot be used"),
        (partial(federation.join, "b", "--data", ids), "like an id", "site 'b': its data cannot be used"),
        (partial(federation.join, "b", "--data", "dirty.csv"), "'confidential'", "site 'b': its data cannot be used"),
        (plain, "uses TLS; pass --keys", "it does not use TLS"),
    ]:
        before, refused = server.stderr.count(at_the_server), join()
        assert (refused.wait(30), at_the_site in refused.stderr) == (2, True), refused.stderr
        server.says(at_the_server, before + 1)

    assert [each.wait() for each in (federation.join("b"), federation.join("c"), first, server)] == [0] * 4
    assert outcome(federation.out) == outcome(federation.in_one_process())
    assert "confidential" not in server.stderr
    assert "p-1" not in server.stderr


def test_the_first_site_is_refused_if_it_is_the_odd_one_out(launch):
    federation = Federation(launch, SHORT, tls=False)
    odd = write_csv(launch.folder / "odd.csv", *make_clients([30], features=4)[0])
    server, others = federation.serve(), [federation.join("b"), federation.join("c")]
    server.says("waiting for site 'a' (not connected)\n")
    assert federation.join("a", "--data", odd).wait() == 2
    assert [each.wait() for each in (federation.join("a"), *others, server)] == [0] * 4


def misbehave(how):
    """Make this site's answer to round 3 wrong."""
    answer = SiteWorker.answer

    def wrong(self, data):
        frame, asked = pb.ToServer.FromString(answer(self, data)), pb.ToWorker.FromString(data).round
        if asked.number != 3:
            return frame.SerializeToString()
        vector = frame.replies.vectors[0]
        match how:
            case "malformed":
                return b"\xff" * 40
            case "oversized":
                vector.values *= 100_000
            case "short":
                vector.values = vector.values[8:]
            case "stale":
                frame.replies.round = 2
            case "non-finite":
                vector.values = b"\xff" * len(vector.values)
        return frame.SerializeToString()

    SiteWorker.answer = wrong


def allow_more_restarts():
    """A site that is still writing an oversized frame may miss its refusal, and dial again."""
    retry_budget.MOST_FRUITLESS_RESTARTS = 20


def test_a_bad_message_never_enters_the_model(launch):
    federation = Federation(launch, SHORT | {"runtime": {"checkpoint_seconds": 0}})
    server, others = federation.serve(prepare=allow_more_restarts), [federation.join("a"), federation.join("c")]
    for how, message in {
        "malformed": "is not a ToServer message",
        "oversized": "larger than the",
        "short": "where 6 values were due",
        "stale": "with the replies of round 2",
        "non-finite": "not finite",
    }.items():
        bad = federation.join("b", prepare=partial(misbehave, how))
        assert (bad.wait(30), message in bad.stderr) == (2, True), bad.stderr
        server.says(message)
    assert [each.wait() for each in (federation.join("b"), *others, server)] == [0] * 4
    assert outcome(federation.out) == outcome(federation.in_one_process())


def test_a_site_that_offends_again_and_again_ends_the_run_with_its_cause(launch):
    federation = Federation(launch, SHORT, tls=False)
    server, others = federation.serve(), [federation.join("a"), federation.join("c")]
    statuses = [federation.join("b", prepare=partial(misbehave, "non-finite")).wait() for _ in range(7)]
    assert (statuses, server.wait(), [each.wait() for each in others]) == ([2] * 6 + [1], 1, [1, 1])
    assert "6 restarts in a row got no further than round 2: site 'b' started again, after: its reply" in server.stderr


def crash_at_the_last_request():
    SiteWorker._finish = lambda *_: os._exit(9)


def test_a_site_that_starts_again_at_the_very_end_is_told_so_and_the_others_finish(launch):
    federation = Federation(launch, SHORT, tls=False)
    server, others = federation.serve(), [federation.join("a"), federation.join("c")]
    assert federation.join("b", prepare=crash_at_the_last_request).wait() == 9
    again = federation.join("b")
    assert again.wait() != 0
    assert "the run ended while this site started again" in again.stderr
    assert [each.wait() for each in (server, *others)] == [0, 0, 0]
    assert "the final model did not reach site 'b'" in server.stderr


def test_a_site_imports_no_module_that_the_server_names(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("METHOD = None\n")
    monkeypatch.syspath_prepend(tmp_path)
    site = SiteWorker("a", tmp_path / "a.csv", tmp_path, 10, lambda _: None)
    generate = pb.Generate(dimension=1, smoothness=1, convexity=1)
    site.answer(pb.ToWorker(sequence=1, roster=pb.Roster(run="0", clients=[0]), generate=generate).SerializeToString())
    start = pb.Start(algorithm="planted:METHOD", parameters="{}", x0=pb.Vector(values=bytes(8)), clients=1)
    assert pb.ToServer.FromString(site.answer(pb.ToWorker(sequence=2, start=start).SerializeToString())).HasField(
        "failure"
    )
    assert "join with --plugin planted:METHOD" in str(site.error)
    assert "planted" not in sys.modules


def test_a_server_cannot_choose_where_a_site_writes(tmp_path):
    site = SiteWorker("a", tmp_path / "a.csv", tmp_path, 10, lambda _: None)
    site.answer(pb.ToWorker(sequence=1, roster=pb.Roster(run="../up", clients=[0]), ping={}).SerializeToString())
    assert "not hexadecimal" in str(site.error)


def test_keys_against_a_server_without_tls_are_explained(launch):
    federation = Federation(launch, SHORT, tls=False)
    federation.serve().says("listening on")
    refused = launch.run("join", federation.address, "--site", "a", "--data", "a.csv", "--keys", "keys")
    assert (refused.returncode, "does not use TLS" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("serve run.yaml --listen 0.0.0.0:7443 --insecure", "for loopback only"),
        ("join example.invalid:7443 --site a --data nowhere --insecure", "for loopback only"),
        ("serve run.yaml --listen ADDRESS", "give either --keys"),
        ("serve run.yaml --listen 7443 --insecure", "not HOST:PORT"),
        ("serve run.yaml --listen ADDRESS --keys keys/a", "the keys of a site"),
        ("serve run.yaml --listen ADDRESS --insecure --set data={builtin:\twine}", "needs the names of the sites"),
        ("join ADDRESS --site a --data nowhere.csv --insecure", "nowhere.csv"),
        ("join ADDRESS --site z --data a.csv --keys keys", "that `proxfed keys` wrote for z"),
        ("run run.yaml", "or use `proxfed serve`"),
        ("keys keys --server host --sites a", "never overwritten"),
        ("keys new --server host:7443 --sites a", "without a port"),
        ("keys new --server host --sites a,../b", "cannot name a folder"),
        ("keys new --server host --sites a,Server", "is taken"),
    ],
)
def test_a_mistake_on_the_command_line_exits_2_at_once(arguments, message, launch):
    Federation(launch)
    done = launch.run(*arguments.replace("ADDRESS", free_address()).split(" "))
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_keys_are_private_and_each_folder_is_whole(launch):
    assert launch.run("keys", "k", "--server", "a.example, 10.0.0.1", "--sites", "x, Zürich").returncode == 0
    folders = sorted(path for path in (launch.folder / "k").iterdir() if path.is_dir())
    assert [folder.name for folder in folders] == ["Zürich", "server", "x"]
    assert all(path.stat().st_mode & 0o077 == 0 for folder in folders for path in (folder, folder / "key.pem"))
    assert len({key_folders.read_keys(folder, folder.name).authority for folder in folders}) == 1
