import resource
import signal
import subprocess
from functools import partial
from pathlib import Path

import pytest

from proxfed.checkpoint.store import checkpoint_files
from tests.support import events_of, make_clients, outcome, read_json, train, wait_for, write_config, write_csv

KEYS = {
    "data": {"builtin": "wine", "clients": 5},
    "model": {"l2": 0.02},
    "algorithm": {"name": "tamuna"},
    "participation": {"size": 3},
    "stop": {"rounds": 800, "grad_norm": None},
    "runtime": {"backend": "inprocess", "checkpoint_seconds": 0.05},
}


@pytest.fixture(scope="module")
def unbroken():
    return train(KEYS)


def start(launch, *more, **options):
    return launch("run", write_config(launch.folder, KEYS), "--out", "out", *more, **options), launch.folder / "out"


def wait_for_checkpoints(out, count):
    wait_for(lambda: any(int(path.stem) >= count for path in checkpoint_files(out)))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_a_run_that_was_stopped_resumes_to_the_same_result(number, launch, unbroken):
    run, out = start(launch)
    wait_for_checkpoints(out, 1)
    run.signal(number)
    if number == signal.SIGKILL:
        assert run.wait() == -number
        # As a power cut would leave them.
        for name in ("metrics.csv", "events.jsonl"):
            with (out / name).open("ab") as file:
                file.write(b"12,3\0\0\0")
    else:
        assert run.wait() == 130
        assert events_of(out, "checkpoint")[-1]["round"] == read_json(out / "summary.json")["rounds"] < 800
    assert launch.run("resume", out, "--set", "runtime.workers=2").returncode == 0
    assert outcome(out) == outcome(unbroken)
    rounds = [int(line.split(",")[0]) for line in (out / "metrics.csv").read_text().splitlines()[1:]]
    assert rounds == [row["round"] for row in unbroken.metrics]
    assert len(events_of(out, "resume")) == 1


def test_a_finished_run_is_extended_and_its_problem_cannot_change(launch, unbroken):
    run, out = start(launch, "--set", "stop.rounds=100")
    assert run.wait() == 0
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    for change in ("seed=1", "algorithm.p=0.5", "model.l2=1", "data.clients=4", "faults.dropout=0.1"):
        refused = launch.run("resume", out, "--set", change)
        assert (refused.returncode, f"{change.split('=')[0]} was" in refused.stderr) == (2, True)
    assert {path: path.read_bytes() for path in before} == before
    assert launch.run("resume", out, "--set", "stop.rounds=800").returncode == 0
    assert outcome(out) == outcome(unbroken)


def test_changed_rows_are_refused_and_a_file_that_was_moved_and_saved_again_is_not(launch):
    (X, y), other = make_clients([20, 30])
    sites = {"a": write_csv(launch.folder / "a.csv", X, y), "b": write_csv(launch.folder / "b.csv", *other)}
    config = write_config(launch.folder, {"data": {"sites": sites}, "stop": {"rounds": 5}, "runtime": KEYS["runtime"]})
    assert launch.run("run", config, "--out", "out").returncode == 0
    (moved := launch.folder / "moved.csv").write_text(Path(sites["a"]).read_text().replace(",", ";"), "utf-16")
    X[3, 2] += 1e-9
    write_csv(Path(sites["a"]), X, y)
    refused = launch.run("resume", "out", "--set", "stop.rounds=9")
    assert (refused.returncode, "client 'a': its rows are not those" in refused.stderr) == (2, True)
    assert launch.run("resume", "out", "--set", "stop.rounds=9", "--set", f"data.sites.a={moved}").returncode == 0


def test_two_runs_cannot_write_one_folder(launch):
    _, out = start(launch, "--set", "stop={rounds: null, grad_norm: null, seconds: 100}")
    wait_for_checkpoints(out, 0)
    for second in (launch.run("resume", out), launch.run("run", "run.yaml", "--out", out, "--overwrite")):
        assert (second.returncode, "another proxfed is writing" in second.stderr) == (2, True)


def test_a_damaged_checkpoint_falls_back_on_the_earlier_one(launch, unbroken):
    run, out = start(launch, "--set", "stop.rounds=300")
    assert run.wait() == 0
    newest, earlier = checkpoint_files(out)
    content, whole = bytearray(newest.read_bytes()), earlier.read_bytes()
    content[len(content) // 2] ^= 1
    newest.write_bytes(content)
    earlier.write_bytes(whole[:100])
    refused = launch.run("resume", out)
    assert (refused.returncode, "is damaged, and there is no other" in refused.stderr) == (2, True)
    earlier.write_bytes(whole)
    resumed = launch.run("resume", out, "--set", "stop.rounds=800")
    assert (resumed.returncode, f"{newest} is damaged; falling back" in resumed.stderr) == (0, True)
    assert outcome(out) == outcome(unbroken)


def limit_file_size(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_a_checkpoint_that_cannot_be_written_leaves_the_earlier_one_whole(launch, unbroken):
    run, out = start(launch, "--set", "stop.rounds=3")
    assert run.wait() == 0
    too_small = partial(limit_file_size, checkpoint_files(out)[0].stat().st_size - 500)
    full = launch.run("resume", out, "--set", "stop.rounds=6", prepare=too_small)
    assert (full.returncode, "the checkpoint of round 3 is whole, so make room" in full.stderr) == (1, True)
    assert not list(out.rglob("*.partial"))
    assert launch.run("resume", out, "--set", "stop.rounds=800").returncode == 0
    assert outcome(out) == outcome(unbroken)


def test_a_full_disk_ends_the_run_with_a_message_and_it_resumes_once_there_is_room(launch, unbroken):
    (out := launch.folder / "out").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=72k", "tmpfs", out], capture_output=True).returncode:
        pytest.skip("making a small file system needs root")
    try:
        run, _ = start(launch)
        assert (run.wait(), "No space left on device" in run.stderr, "is whole" in run.stderr) == (1, True, True)
        subprocess.run(["mount", "-o", "remount,size=8m", out], check=True)
        assert launch.run("resume", out).returncode == 0
        assert outcome(out) == outcome(unbroken)
    finally:
        subprocess.run(["umount", "--lazy", out], check=True)


def test_a_new_target_replaces_the_default_one_and_the_test_file_cannot_change(launch):
    files = [write_csv(launch.folder / f"{i}.csv", *rows) for i, rows in enumerate(make_clients([60, 20, 20]))]
    keys = {
        "data": {"path": files[0], "test": files[1], "clients": 2},
        "model": {"l2": 0.1},
        "runtime": KEYS["runtime"],
    }
    assert launch.run("run", write_config(launch.folder, keys), "--out", "out").returncode == 0
    refused = launch.run("resume", "out", "--set", f"data.test={files[2]}")
    assert (refused.returncode, "data.test: its rows are not those" in refused.stderr) == (2, True)
    assert launch.run("resume", "out", "--set", "stop.rel_error=1e-22").returncode == 0
    assert read_json(launch.folder / "out" / "summary.json")["rel_error"] <= 1e-22
