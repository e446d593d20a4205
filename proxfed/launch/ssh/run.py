"""Runs a job on the hosts of a cluster file. The driver runs on the head, so this machine needs nothing but SSH."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Self

from proxfed.errors import InputError, RunError, suggestion
from proxfed.events import Emit, Warned
from proxfed.launch.job import Job
from proxfed.launch.ray.driver_link import DriverLink
from proxfed.launch.ssh import preflight, startup
from proxfed.launch.ssh.connection import SshConnection
from proxfed.launch.ssh.hosts import Hosts, refuse
from proxfed.launch.ssh.imports import RunImports
from proxfed.launch.ssh.port_plan import server_ports
from proxfed.launch.ssh.sites import check_files, site_files
from proxfed.launch.ssh.target import Target


class SshRay:
    """The first job starts Ray, unless the cluster is up. What it started ends with this context."""

    def __init__(self, path: Path) -> None:
        self._hosts = Hosts(path)
        self._head: startup.Head | None = None
        # The runs of a comparison mostly import the same, and one check serves them all.
        self._provided: tuple[RunImports, list[str]] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._hosts.__exit__()

    def run(self, job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
        hosts = self._hosts
        job = _without_lost_sites(job, names := hosts.file.hosts)
        sites = site_files(job)
        for site in sites:
            if site.node and site.node not in names:
                hint = suggestion(site.node, names)
                raise InputError(f"data.sites.{site.name}: {hosts.path} has no host '{site.node}'; {hint}")
        if self._head is None:
            refuse(hosts.connect())
        else:
            # That of the last job's driver, which leads one job only.
            hosts.close_last_link()
        workers = {name: startup.worker_count(hosts, name) for name in names}
        pins = {site.client: site.node for site in sites if site.node}
        check_files(sites, pins, workers, hosts.ask_all("file_problems", [site.path for site in sites]))

        def say(delay: str) -> None:
            emit(Warned(delay))

        head = self._head or _running_head(hosts)
        port = 0 if head else startup.prepare(hosts, say)
        used = [name for name in names if workers[name] or name == hosts.file.head or name in pins.values()]
        self._provide(RunImports.of(job), used, say)
        # Nothing records new nodes, so they are this run's alone and end with it.
        self._head = head or startup.start(hosts, port)
        driver = _driver_on_head(hosts, self._head)
        automatic = frozenset(name for name, host in names.items() if host.workers == "auto")
        driver.send(Target(self._head.address, workers, server_ports(hosts.file.ports), automatic))
        driver.run(job, emit, interrupted)

    def _provide(self, imports: RunImports, used: list[str], say: Callable[[str], None]) -> None:
        if imports and (imports, used) != self._provided:
            if imports.torch and self._hosts.file.install:
                preflight.install_torch_where_needed(self._hosts, used, say)
            preflight.check_imports(self._hosts, used, imports)
            self._provided = imports, used


def run_over_ssh(job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
    with SshRay(Path(str(job.plan.config.runtime.cluster))) as ray:
        ray.run(job, emit, interrupted)


def _without_lost_sites(job: Job, hosts: Collection[str]) -> Job:
    """In a resumed run, a site whose host was taken out of the cluster file is left to `runtime.drop_after`."""
    if not (job.plan.checkpoints and job.plan.config.runtime.drop_after):
        return job
    lost = {site.client for site in site_files(job) if site.node and site.node not in hosts}
    sources = {client: source for client, source in job.sources.items() if client not in lost}
    return replace(job, workers=(sources,)) if sources else job


def _running_head(hosts: Hosts) -> startup.Head | None:
    if head := startup.running_head(hosts):
        preflight.check_pythons(hosts)
        preflight.check_builds(hosts)
        return head
    if living := startup.living(hosts):
        problem = f"it is not part of the cluster that is up; run `proxfed cluster up {hosts.path}` to restart that"
        refuse(dict.fromkeys([name for name in hosts.facts if name not in living] or living, problem))
    return None


def _driver_on_head(hosts: Hosts, head: startup.Head) -> DriverLink:
    def open_driver(name: str) -> SshConnection:
        link = hosts.open_link(name)
        link.ask("become_driver", head.folder)
        return link

    name = hosts.file.head
    links, problems = hosts.attempt(open_driver, [name])
    refuse(problems, RunError)
    link = links[name]

    def explain_death() -> RunError:
        remedy = f"see `proxfed cluster status {hosts.path}`"
        return RunError(f"host {name}: the run's driver or its connection ended ({link.last_words()}); {remedy}")

    return DriverLink(link.pipe, link.process, explain_death)
