"""Real processes of `serve` and `join` under differential privacy: the budget, and crashes."""

import json
import os
import shutil
import signal
from functools import partial
from pathlib import Path

import pytest

from proxfed.aggregation.private.accounting import cost_of
from proxfed.aggregation.private.ledger import FILE_NAME, PrivacyLedger
from proxfed.client.client import Client
from proxfed.server.rounds import ServerRounds
from proxfed.server.setup import steps
from tests.federation import NAMES, Federation
from tests.support import events_of, outcome, read_json

KEYS = {"data": {"classes": [0, 1], "ranges": {"*": [-5, 5]}}, "privacy": {"epsilon": 1}}


def ledger_of(federation, site):
    return federation.folder / "keys" / site / FILE_NAME


def spent(federation, site):
    return sum(json.loads(line).get("cost", 0) for line in ledger_of(federation, site).read_text().splitlines())


def kinds_sent(federation, site):
    return {json.loads(line).get("kind") for line in (federation.folder / f"proxfed-{site}" / "sent.jsonl").open()}


def assert_all_finish(*commands):
    assert [command.wait() for command in commands] == [0] * len(commands), [each.stderr for each in commands]


def test_a_site_keeps_to_its_budget_across_runs(launch):
    federation = Federation(launch, KEYS)
    with Path(federation.files["b"]).open("a") as file:
        file.write("1e200,n.d.,,2020-01-01,3,1\n0,0,0,0,0,7\n")
    Path(federation.files["c"]).write_text("f0,f1,f2,f3,f4,label\n1,2,3,4,5,7\n")
    server, sites = (
        federation.serve("--set", "stop.rounds=10"),
        [federation.join(site, "--budget", 1.2) for site in NAMES],
    )
    assert_all_finish(server, *sites)
    # What a site's rows have in them is told there, and nowhere else.
    assert "'n.d.' is no number" in sites[1].stderr
    assert "joined with 0 rows" in sites[2].stderr
    assert "n.d." not in server.stderr
    # A run that stops early has paid only for its rounds, and pays the rest when it goes on.
    part = read_json(federation.out / "summary.json")["privacy"]["epsilon"]
    assert 0.5 < part < 0.7
    assert spent(federation, "a") == pytest.approx(cost_of(part, 1e-5))
    server, rows = federation.serve(), Path(federation.files["a"]).read_text()
    Path(federation.files["a"]).write_text(rows + "1,1,1,1,1,1\n")
    assert_refused(federation, "rows are not those that the run began with")
    Path(federation.files["a"]).write_text(rows)
    assert_all_finish(server, *(sites := federation.join_all()).values())
    assert "epsilon 1 of 1.2 is spent for each row, at delta 1e-05" in sites["a"].stderr
    assert "spent epsilon 1 and delta 1e-05 for each row" in server.stdout
    assert spent(federation, "a") == pytest.approx(cost_of(1, 1e-5))

    for setting, reason in [
        ("seed=1", "beyond this site's budget"),
        ("privacy={secure: true}", "joins only a run with privacy.epsilon"),
        ("privacy={epsilon: 0.1, unit: client}", "counts for each row"),
    ]:
        server = federation.serve("--overwrite", "--set", setting)
        assert_refused(federation, reason)
        server.says(reason)
        server.kill()
    without_roster = launch.run(
        "join",
        federation.address,
        "--site",
        "a",
        "--data",
        federation.files["a"],
        "--keys",
        launch.folder / "keys" / "a",
    )
    assert (without_roster.returncode, "has a budget" in without_roster.stderr) == (2, True)


def assert_refused(federation, reason, *more):
    """Site a, before it has sent anything but its name."""
    (federation.folder / "proxfed-a" / "sent.jsonl").unlink(missing_ok=True)
    before = ledger_of(federation, "a").exists() and spent(federation, "a")
    site = federation.join("a", *more)
    assert (site.wait(), reason in site.stderr) == (2, True), site.stderr
    assert kinds_sent(federation, "a") - {None} == {"hello", "failure"}
    assert (ledger_of(federation, "a").exists() and spent(federation, "a")) == before


def test_a_ledger_that_cannot_be_written_or_is_in_use_stops_the_site(launch):
    federation = Federation(launch, KEYS)
    server = federation.serve()
    # Rights would not stop root.
    (obstacle := launch.folder / "keys" / "a" / f".{FILE_NAME}.partial").symlink_to("/no/such/folder/file")
    assert_refused(federation, "cannot write the privacy ledger")
    obstacle.unlink(missing_ok=True)
    federation.join("b").says("--budget limits them all")
    federation.join("a", "--budget", 1).says("joined")
    second = federation.join("a", "--state", "elsewhere")
    assert (second.wait(), "another join is using the privacy ledger" in second.stderr) == (2, True)
    assert server.returncode is None


def name_every_run_alike():
    steps.secrets.token_hex = lambda size: "00" * size


def fail_to_score():
    Client.assess = None


def die_after(owner, method, calls):
    if owner is ServerRounds:
        name_every_run_alike()
    real, left = getattr(owner, method), iter(range(calls - 1, -1, -1))

    def counted(*arguments):
        result = real(*arguments)
        if not next(left):
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    setattr(owner, method, counted)


def test_crashes_change_neither_the_model_nor_the_ledgers(launch):
    federation = Federation(launch, KEYS)

    def join(site, prepare=None):
        return federation.join(site, "--budget", 1, prepare=prepare)

    # That a site cannot score the final model is its own affair.
    unscored = join("a", prepare=fail_to_score)
    assert_all_finish(federation.serve(prepare=name_every_run_alike), unscored, join("b"), join("c"))
    assert "could not be made" in unscored.stderr
    unbroken = outcome(federation.out), [ledger_of(federation, site).read_bytes() for site in NAMES]
    for site in NAMES:
        ledger_of(federation, site).unlink()
        shutil.rmtree(launch.folder / f"proxfed-{site}")
    shutil.rmtree(federation.out)

    # A site dies when it has booked a release and not yet sent it, and the server when it has used a round.
    server = federation.serve(prepare=partial(die_after, ServerRounds, "play", 12))
    sites = {"a": join("a"), "b": join("b", prepare=partial(die_after, PrivacyLedger, "book", 3))}
    sites["c"] = join("c", prepare=partial(die_after, PrivacyLedger, "book", 36))
    assert sites["b"].wait() == -signal.SIGKILL
    sites["b"] = join("b")
    assert server.wait() == -signal.SIGKILL
    # So far each crash has led back to the start. The next one leads to a checkpoint in the middle.
    server = federation.serve("--set", "runtime.checkpoint_seconds=0")
    assert sites["c"].wait() == -signal.SIGKILL
    sites["c"] = join("c")
    assert_all_finish(server, *sites.values())
    assert events_of(federation.out, "resume")[-1]["round"] > 0
    assert (outcome(federation.out), [ledger_of(federation, site).read_bytes() for site in NAMES]) == unbroken
    assert read_json(federation.out / "summary.json")["privacy"]["epsilon"] == 1
