"""A model so large that its checkpoints' shards are files of their own, and its frames are written in pieces."""

import numpy as np
import pytest
from scipy import sparse

from proxfed.checkpoint.format import Checkpoint
from proxfed.config.load import load_config
from proxfed.launch.job import make_job_for_sites
from proxfed.report.run.folder import RunFolder
from proxfed.report.run.resume import read_resumable_run
from proxfed.runner.execute import with_a_folder_for_shards
from tests.support import outcome, train, write_config

D = 70_000


@pytest.fixture
def keys(tmp_path):
    rng = np.random.default_rng(0)
    for site in "abc":
        rows = (f"{row % 2} {rng.integers(1, 50)}:1 {D}:{rng.random()}\n" for row in range(12))
        (tmp_path / site).write_text("".join(rows))
    data = {"sites": {site: str(tmp_path / site) for site in "abc"}}
    return {"data": data, "model": {"l2": 0.1}, "stop": {"rounds": 4}, "runtime": {"backend": "inprocess"}}


def shards_in(folder):
    return sorted(folder.glob("checkpoints/*/*.part"))


def test_a_run_resumes_from_them_and_an_overwrite_removes_them(keys, launch):
    config = write_config(launch.folder, keys)
    assert launch.run("run", config).returncode == 0
    (out,) = (launch.folder / "runs").iterdir()
    assert len(shards_in(out)) == 3
    assert launch.run("resume", out, "--set", "stop.rounds=8", "--set", "runtime.workers=2").returncode == 0
    assert outcome(out) == outcome(train(keys | {"stop": {"rounds": 8}}))

    job = make_job_for_sites(load_config(config), read_resumable_run(out).checkpoints)
    with RunFolder(out, job.plan.config, "resume") as folder, with_a_folder_for_shards(job, folder) as elsewhere:
        shards = Checkpoint.from_bytes(elsewhere.plan.checkpoints[0]).shards
    assert [len(shard) for shard in shards.values()] == [2 * (D + 1)] * 3

    old = shards_in(out)
    assert launch.run("run", config, "--out", out, "--overwrite").returncode == 0
    assert (len(shards_in(out)), any(path.exists() for path in old)) == (3, False)


def test_a_damaged_one_falls_back_on_the_earlier_checkpoint(keys, launch):
    assert launch.run("run", write_config(launch.folder, keys), "--out", "out").returncode == 0
    shards_in(launch.folder / "out")[0].write_bytes(b"cut short")
    resumed = launch.run("resume", "out", "--set", "stop.rounds=6")
    assert "falling back" in resumed.stderr
    assert outcome(launch.folder / "out") == outcome(train(keys | {"stop": {"rounds": 6}}))


def test_a_frame_in_pieces_changes_no_bit_and_no_count():
    """Three replies of this size are serialised in pieces, and the reply of a worker with one client in one."""
    clients = [(sparse.random_array((4, 400_000), density=1e-4, rng=seed), np.arange(4) % 2) for seed in range(3)]
    keys = {"algorithm": {"name": "fedavg"}, "stop": {"rounds": 2}, "monitor": {"every": 0}}
    assert outcome(train(keys, clients)) == outcome(train(keys | {"runtime": {"workers": 3}}, clients))
