"""Machines with a quota of processor time, a full disk, or mounts that lack something."""

import errno
import fcntl
import os
import resource
import runpy
import stat
from contextlib import contextmanager

import numba
import pytest

from proxfed import InputError, cgroups, memory, storage
from proxfed.config.load import load_config
from proxfed.launch.job import make_job
from proxfed.launch.ssh.agent.main import Agent
from proxfed.locking import lock_folder


@pytest.fixture
def in_groups(tmp_path, monkeypatch):
    """Puts this process on 16 cores, and in control groups that consist of these files."""

    def enter(membership, files):
        for name, content in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(cgroups, "_MOUNTS", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    return enter


def version_1(group, quota):
    return {f"cpu/{group}/cpu.cfs_quota_us": quota, f"cpu/{group}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "300000 100000"}, 3),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "125000 50000", "c/cpu.max": "1 1"}, 3),
        ("3:cpuset:/other\n2:cpu,cpuacct:/job\n0::/", version_1("job", 400_000) | version_1("other", 100_000), 4),
        ("2:cpuacct,cpu:/docker/1f", version_1(".", 200_000), 2),
        ("2:cpu:/", version_1(".", -1), 16),
    ],
)
def test_the_cores_are_those_of_the_tightest_quota(in_groups, membership, files, cores):
    in_groups(membership, files)
    assert cgroups.usable_cores() == cores


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 5000}),
        ("4:memory:/a", {"memory/memory.limit_in_bytes": 5000}),
    ],
)
def test_the_memory_is_that_of_the_tightest_limit(in_groups, membership, files):
    in_groups(membership, files)
    assert memory.total_bytes() == 5000


def test_auto_starts_a_worker_for_each_core_of_the_quota(in_groups):
    in_groups("0::/", {"cpu.max": "300000 100000"})
    assert len(make_job(load_config({"data": {"synthetic": "quadratics"}})).workers) == 3
    assert Agent("lab", "ws1", installs=False).describe()["cores"] == 3


@pytest.mark.parametrize("number", [errno.EINVAL, errno.ENOTSUP, errno.EIO])
def test_a_folder_that_cannot_be_synced_is_no_failure_but_a_failing_disk_is(tmp_path, monkeypatch, number):
    def sync_files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", sync_files_only)
    if number == errno.EIO:
        with pytest.raises(OSError, match="Input/output"):
            storage.replace_file(tmp_path / "file", b"new")
    else:
        storage.replace_file(tmp_path / "file", b"new")
        assert (tmp_path / "file").read_bytes() == b"new"


def test_a_folders_lock_and_that_of_the_released_versions_exclude_each_other(tmp_path):
    with (tmp_path / ".lock").open("ab") as released:
        with lock_folder(tmp_path), pytest.raises(BlockingIOError):
            fcntl.flock(released, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(released, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(InputError, match="another proxfed"):
            lock_folder(tmp_path)


@contextmanager
def files_of_at_most(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.fixture
def kernel_adding(tmp_path, monkeypatch):
    """Loads the kernel of one file afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def load(step):
        file = tmp_path / "kernel.py"
        text = f"from proxfed.compiling import compiled\n@compiled\ndef add(x):\n    return x + {step}\n"
        if not file.exists() or file.read_text() != text:
            file.write_text(text)
        return runpy.run_path(str(file), run_name=__name__)["add"]

    return load


def test_a_full_disk_under_the_kernels_cache_costs_nothing_and_leaves_no_stale_code(kernel_adding, tmp_path):
    assert kernel_adding(1)(1) == 2
    (index,), (code,) = (tmp_path.glob(f"cache/*/*.{suffix}") for suffix in ("nbi", "nbc"))
    changed = kernel_adding(20)
    # There is room for the index, and not for the machine code.
    with files_of_at_most((index.stat().st_size + code.stat().st_size) // 2):
        assert changed(1) == 21
    assert kernel_adding(20)(1) == 21
    cached = kernel_adding(20)
    assert cached(1) == 21
    assert sum(cached.stats.cache_hits.values()) == 1


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_made_anew(kernel_adding, tmp_path, suffix):
    kernel_adding(1)(1)
    (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert kernel_adding(1)(1) == 2
    assert file.stat().st_size > 40
