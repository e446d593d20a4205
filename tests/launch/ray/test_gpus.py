"""No real GPU is needed: Ray is told that it has some, and a linear model stands in for the network."""

import json
import math
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from proxfed.config.load import load_config
from proxfed.config.schema import Config
from proxfed.data.table import Table
from proxfed.errors import InputError
from proxfed.launch.job import make_job
from proxfed.launch.ray import one_host, private
from proxfed.launch.ray.gpus import gpu_share
from proxfed.launch.ssh import placing
from proxfed.launch.ssh.assignment import regroup
from proxfed.report.run.record import Record
from proxfed.runner.execute import execute

KEYS = {"data": {"builtin": "wine", "clients": 12}, "stop": {"rounds": 2}}


class Reserving(Config):
    @property
    def reserves_gpus(self):
        return True


def gpu_job(**runtime):
    config = load_config(KEYS | {"runtime": runtime})
    return make_job(Reserving.model_construct(config.model_fields_set, **dict(config)))


@pytest.mark.parametrize(
    ("runtime", "network", "reserves"),
    [
        ({"device": "CUDA"}, "tests.models.nets:linear", True),
        ({"device": "cuda:1"}, "tests.models.nets:linear", False),
        ({"device": "cpu"}, "tests.models.nets:linear", False),
        ({"device": "cuda", "backend": "inprocess"}, "tests.models.nets:linear", False),
        ({"device": "cuda"}, None, False),
    ],
)
def test_only_a_network_on_plain_cuda_reserves_gpus(runtime, network, reserves):
    assert load_config(KEYS | {"runtime": runtime, "model": {"torch": network}}).reserves_gpus == reserves


def test_all_workers_fit_and_no_gpu_takes_more_than_it_must():
    for gpus in range(1, 9):
        for workers in range(1, 100):
            assert 10_000 // round(10_000 * gpu_share(workers, gpus)) == math.ceil(workers / gpus)


def placed(free, counts, automatic, pins=None, **runtime):
    """How many workers each host gets, with their share."""
    nodes = {name: placing.Node(name, "", count, frozenset()) for name, count in counts.items()}
    nodes = placing.with_gpus(nodes, free, automatic)
    workers = regroup(gpu_job(**runtime), {name: node.workers for name, node in nodes.items()}, pins or {})
    hosts = [name for name, _ in workers]
    return Counter(zip(hosts, placing.gpu_shares(hosts, nodes), strict=True))


def test_hosts_get_workers_by_their_gpus():
    free, cores = {"b": 1, "c": 3}, {"a": 8, "b": 8, "c": 8}
    assert placed(free, cores, "abc") == {("b", 1): 1, ("c", 1): 3}
    assert placed(free, cores, "abc", workers=8) == {("b", 0.5): 2, ("c", 0.5): 6}
    assert placed(free, cores | {"b": 4}, "ac") == {("b", 0.25): 4, ("c", 1): 3}
    assert placed(free, cores | {"b": 0}, "abc") == {("c", 1): 3}


@pytest.mark.parametrize(
    ("free", "automatic", "pins", "place"),
    [({}, "ab", {}, "any host"), ({"b": 1}, "ab", {0: "a"}, "host a"), ({"b": 1}, "b", {}, "host a")],
)
def test_a_worker_without_a_gpu_is_refused(free, automatic, pins, place):
    with pytest.raises(InputError, match=f"runtime.device: .* none free on {place}"):
        placed(free, {"a": 2, "b": 2}, automatic, pins)


def test_gpus_that_other_work_holds_are_left_out(monkeypatch):
    monkeypatch.setattr(placing, "_RELEASE_SECONDS", 0)
    monkeypatch.setattr(placing.ray, "cluster_resources", lambda: {"GPU": 6.0})
    monkeypatch.setattr(placing, "free_resources", lambda: {"a": {"GPU": 2.5}, "b": {"CPU": 4.0}})
    assert placing.free_gpus() == {"a": 2, "b": 0}


def test_ray_still_tells_the_free_resources_of_each_node(monkeypatch):
    monkeypatch.setattr("ray._private.state.state.available_resources_per_node", lambda: {"a": {"GPU": 1.0}})
    assert placing.free_resources() == {"a": {"GPU": 1.0}}


def test_on_one_machine_auto_is_a_worker_for_each_gpu_and_none_is_an_error(monkeypatch):
    resources, placements = {"GPU": 3.0}, []
    monkeypatch.setattr(one_host.ray, "cluster_resources", lambda: resources)
    monkeypatch.setattr(one_host, "run_on_actors", lambda job, _, __, placement: placements.append((job, placement)))
    one_host.run_on_this_host(gpu_job(), print, bool)
    ((job, placement),) = placements
    assert (list(map(len, job.workers)), placement.workers, placement.server) == ([4] * 3, [{"num_gpus": 1}] * 3, {})
    resources.clear()
    with pytest.raises(InputError, match="none free on this machine; use cpu"):
        execute(gpu_job(), Record(), [], one_host.run_on_this_host)


class Telling(Table):
    """Rows that note which GPU the process that reads them is shown."""

    def __len__(self):
        Path(os.environ["SEEN_GPUS"], str(os.getpid())).write_text(os.environ.get("CUDA_VISIBLE_DEVICES", "all"))
        return super().__len__()


def test_ray_spreads_the_workers_over_the_gpus_that_it_is_told_of(tmp_path, monkeypatch):
    own, declared = private.private_environment, {"RAY_OVERRIDE_RESOURCES": json.dumps({"GPU": 2})}
    monkeypatch.setattr(private, "private_environment", lambda folder: own(folder) | declared)
    monkeypatch.setenv("SEEN_GPUS", str(tmp_path))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,7")
    job, record = gpu_job(workers=3), Record()
    workers = tuple({client: Telling(**vars(rows)) for client, rows in each.items()} for each in job.workers)
    execute(replace(job, workers=workers, plan=replace(job.plan, only_check=True)), record, [])
    seen = [(tmp_path / str(each.pid)).read_text() for each in record.processes if each.role == "worker"]
    assert sorted(seen) == ["5", "5", "7"]
