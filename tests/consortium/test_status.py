"""`proxfed status` on served runs that wait, train, die and end, and on the folders of an earlier release."""

import os
import re
import shutil
import signal
from datetime import UTC, datetime

import pytest

import proxfed
from proxfed.cli import status
from proxfed.errors import InputError
from tests.federation import Federation
from tests.support import ROOT, events_of, read_json, wait_for, wait_for_round

ENDLESS = {"stop": {"rounds": 10**7, "grad_norm": None}, "monitor": {"every": 5}}


def states(out):
    path = out / "status.json"
    return {site["name"]: site["state"] for site in read_json(path)["sites"]} if path.exists() else {}


def test_a_server_is_seen_to_wait_to_train_and_to_be_dead(launch):
    federation = Federation(launch, ENDLESS)
    out, server, first = federation.out, federation.serve(), federation.join("a")
    federation.join("b", "--min-rows", "1000")
    wait_for(lambda: states(out) == {"a": "connected", "b": "refused", "c": "not joined"})
    waiting = launch.run("status", out)
    assert waiting.returncode == 0 and "alive, and waiting" in waiting.stdout and "refused site 'b'" in waiting.stdout
    assert re.search(r"a +connected +\d+ s ago\n.*\nc +not joined +none", waiting.stdout)

    # What a server leaves that was killed while it waited does not keep the next one out.
    server.kill()
    server, _, last = federation.serve(), federation.join("b"), federation.join("c")
    wait_for_round(out, server, 10)
    last.signal(signal.SIGSTOP)
    wait_for(lambda: states(out)["c"] == "silent")
    first.kill()
    wait_for(lambda: states(out) == {"a": "disconnected", "b": "connected", "c": "silent"})
    stalled = launch.run("status", out)
    assert stalled.returncode == 0 and "state: alive\n" in stalled.stdout and "fit:   objective 0." in stalled.stdout
    assert int(re.search(r"c +silent +(\d+) s ago", stalled.stdout)[1]) >= 5

    server.kill()
    dead = launch.run("status", out)
    assert dead.returncode == 1 and "dead or frozen" in dead.stdout


def test_a_server_that_is_stopped_while_it_waits_leaves_the_folder_as_it_was(launch):
    federation = Federation(launch)
    out = federation.out

    def stop_while_waiting():
        server = federation.serve("--overwrite")
        wait_for(lambda: states(out))
        server.signal(signal.SIGINT)
        assert server.wait() == 130

    stop_while_waiting()
    assert not out.exists()
    out.mkdir()
    (out / "status.json").write_text(earlier := '{"format": 1, "round": 7, "sites": []}')
    stop_while_waiting()
    assert (out / "status.json").read_text() == earlier


def test_a_finished_run_says_how_it_ended_and_its_events_have_times(tmp_path, capsys):
    before = datetime.now(UTC).replace(microsecond=0)
    keys = {"data": {"builtin": "wine"}, "stop": {"rounds": 3}, "runtime": {"backend": "inprocess"}}
    summary = proxfed.run(keys, out=tmp_path).summary
    assert status.show_status(tmp_path) == 0
    said = capsys.readouterr().out
    assert "as limit" in said and "round: 3\n" in said and f"grad_norm {summary['grad_norm']:.6g}" in said
    first, last = (datetime.fromisoformat(events_of(tmp_path, kind)[0]["time"]) for kind in ("join", "finish"))
    assert before <= first < last <= datetime.now(UTC)


def test_folders_of_an_earlier_release_and_other_folders(tmp_path, capsys):
    old = shutil.copytree(ROOT / "tests/compatibility/format_1/scaffnew", tmp_path / "old")
    summary = read_json(old / "summary.json")
    assert status.show_status(old) == 0
    assert f"as {summary['status']}" in capsys.readouterr().out
    (old / "summary.json").unlink()
    os.utime(old / "status.json", (0, 0))
    assert status.show_status(old) == 1
    assert "unfinished, and last written at 1970-01-01" in capsys.readouterr().out
    for content, words in (("{", "is damaged"), ('{"format": 2}', "later proxfed")):
        (old / "status.json").write_text(content)
        with pytest.raises(InputError, match=words):
            status.show_status(old)
    with pytest.raises(InputError, match="no run has begun"):
        status.show_status(tmp_path / "absent")
