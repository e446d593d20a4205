"""In the driver: finds the nodes of the Ray that it has joined, and places a job on them."""

import sys
import time
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from proxfed.errors import InputError, RunError, listing, suggestion
from proxfed.launch.job import Job
from proxfed.launch.ray.causes import LOST
from proxfed.launch.ray.gpus import gpu_share, no_gpu
from proxfed.launch.ray.internals import free_resources
from proxfed.launch.ray.supervisor import Placement
from proxfed.launch.ssh.agent.builds import InstalledBuild, build_of
from proxfed.launch.ssh.agent.main import file_problem
from proxfed.launch.ssh.agent.refusal import last_line
from proxfed.launch.ssh.assignment import regroup
from proxfed.launch.ssh.hosts import refuse
from proxfed.launch.ssh.imports import IMPORT_SECONDS, RunImports
from proxfed.launch.ssh.preflight import difference
from proxfed.launch.ssh.sites import SiteFile, check_files, site_files

_SURVEY_SECONDS = 60.0
_RELEASE_SECONDS = 3.0


@dataclass(frozen=True)
class Node:
    id: str
    ip: str
    workers: int
    # What a site's `node` may call it.
    aliases: frozenset[str]
    # Those that the job may reserve.
    gpus: int = 0


def lab_nodes(workers: Mapping[str, int]) -> dict[str, Node]:
    """The nodes of a cluster file, whose hosts have these worker counts."""
    joined = {node["NodeName"]: node for node in ray.nodes() if node["Alive"]}  # type: ignore[no-untyped-call]
    if gone := [name for name in workers if name not in joined]:
        raise RunError(f"host {listing(gone)} is lost: {LOST}; run `proxfed cluster down`, then `up`")
    return {
        name: Node(joined[name]["NodeID"], joined[name]["NodeManagerAddress"], count, frozenset([name]))
        for name, count in workers.items()
    }


def foreign_nodes() -> dict[str, Node]:
    """The nodes of somebody else's Ray, each with a worker for each CPU that it offers."""
    alive = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    hostnames = [node["NodeManagerHostname"] for node in alive]
    nodes = {}
    for hostname, node in zip(hostnames, alive, strict=True):
        ip, labels = node["NodeManagerAddress"], node["Labels"]
        aliases = {hostname, hostname.partition(".")[0], ip, node["NodeName"], *map("=".join, labels.items())}
        name = hostname if hostnames.count(hostname) == 1 else f"{hostname} ({node['NodeID'][:8]})"
        nodes[name] = Node(node["NodeID"], ip, int(node["Resources"].get("CPU", 0)), frozenset(aliases))
    if not any(node.workers for node in nodes.values()):
        raise InputError("runtime.address: no node of that Ray offers a CPU; start its workers first")
    return dict(sorted(nodes.items()))


def free_gpus() -> dict[str, int]:
    """By the id of each node. A worker that asked for a GPU which other work holds would wait for it."""
    total, deadline = ray.cluster_resources().get("GPU", 0), time.monotonic() + _RELEASE_SECONDS
    while True:
        free = {node: resources.get("GPU", 0) for node, resources in free_resources().items()}
        # The workers of a run that has just ended, as in a comparison, take a moment to give theirs back.
        if sum(free.values()) >= total or time.monotonic() >= deadline:
            return {node: int(count) for node, count in free.items()}
        time.sleep(0.1)


def with_gpus(nodes: Mapping[str, Node], free: Mapping[str, int], automatic: Collection[str]) -> dict[str, Node]:
    """An `automatic` node that takes workers gets one for each free GPU. The others keep their count."""
    counted = {}
    for name, node in nodes.items():
        gpus = free.get(node.id, 0)
        counted[name] = replace(node, gpus=gpus, workers=gpus if node.workers and name in automatic else node.workers)
    if not any(node.workers and node.gpus for node in counted.values()):
        raise no_gpu("any host that takes workers")
    return counted


def survey(job: Job, nodes: Mapping[str, Node]) -> None:
    """The preflight for a Ray that was not checked over SSH. Ray itself compares the versions of Python and Ray."""
    sites, ours = site_files(job), build_of(sys.executable)
    pins, paths, problems = find_pins(sites, nodes), [site.path for site in sites], {}
    used = {name: node for name, node in nodes.items() if node.workers or name in pins.values()}
    task = ray.remote(num_cpus=0, max_retries=0)(_look_around)
    for name, answer in [(name, task.options(**_on(node)).remote(paths)) for name, node in used.items()]:
        try:
            build, problems[name] = ray.get(answer, timeout=_SURVEY_SECONDS)
        except ray.exceptions.GetTimeoutError:
            raise RunError(f"host {name}: its Ray node does not answer; check its load and its firewall") from None
        except ray.exceptions.RayError as error:
            cause = last_line(str(error).encode())
            raise InputError(f"host {name}: it cannot run proxfed ({cause}); install this build there") from None
        if differs := difference(build, ours):
            raise InputError(f"host {name}: {differs}; install the same there")
    check_files(sites, pins, {name: node.workers for name, node in used.items()}, problems)
    if imports := RunImports.of(job):
        _check_imports(imports, used)


def _check_imports(imports: RunImports, nodes: Mapping[str, Node]) -> None:
    # No actor may inherit a process in which PyTorch has already looked for GPUs.
    task, problems = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(RunImports.problem), {}
    for name, answer in [(name, task.options(**_on(node)).remote(imports)) for name, node in nodes.items()]:
        try:
            problems[name] = ray.get(answer, timeout=IMPORT_SECONDS)
        except ray.exceptions.RayError as error:
            problems[name] = f"it cannot load the config's code ({last_line(str(error).encode())}); try that there"
    refuse({name: problem for name, problem in problems.items() if problem})


def place(job: Job, nodes: Mapping[str, Node], tls: bool) -> tuple[Job, Placement]:
    """The server goes to the driver's own node."""
    pins = find_pins(site_files(job), nodes)
    workers = regroup(job, {name: node.workers for name, node in nodes.items()}, pins)
    head = next(name for name, node in nodes.items() if node.id == ray.get_runtime_context().get_node_id())
    hosts = [name for name, _ in workers]
    options = [_on(nodes[name]) for name in hosts]
    if job.plan.config.reserves_gpus:
        options = [own | {"num_gpus": share} for own, share in zip(options, gpu_shares(hosts, nodes), strict=True)]
    placement = Placement(_on(nodes[head]), options, nodes[head].ip, tls, server_node=head, worker_nodes=hosts)
    return replace(job, workers=tuple(clients for _, clients in workers)), placement


def gpu_shares(hosts: list[str], nodes: Mapping[str, Node]) -> list[float]:
    """For the workers on these hosts."""
    counts = Counter(hosts)
    if lacking := [name for name in counts if not nodes[name].gpus]:
        raise no_gpu(f"host {listing(lacking)}", "give it no workers and pin no site to it")
    return [gpu_share(counts[name], nodes[name].gpus) for name in hosts]


def find_pins(sites: list[SiteFile], nodes: Mapping[str, Node]) -> dict[int, str]:
    pins = {}
    for site in sites:
        if site.node:
            matches = [name for name, node in nodes.items() if site.node in node.aliases]
            if not matches:
                raise InputError(f"data.sites.{site.name}: no node is '{site.node}'; {suggestion(site.node, nodes)}")
            if len({nodes[name].ip for name in matches}) > 1:
                raise InputError(f"data.sites.{site.name}: '{site.node}' fits {listing(matches)}; name one of them")
            pins[site.client] = matches[0]
    return pins


def _on(node: Node) -> dict[str, Any]:
    # With a soft affinity, Ray puts an actor that reserves nothing on a random node.
    return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node.id, soft=False)}


def _look_around(paths: list[str]) -> tuple[InstalledBuild, dict[str, str | None]]:
    return build_of(sys.executable), {path: file_problem(path) for path in paths}
