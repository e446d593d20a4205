"""The hosts of a cluster file, whose Ray stays up from one job to the next."""

from collections.abc import Callable
from pathlib import Path
from typing import Self

from proxfed.cluster.job import Job
from proxfed.cluster.lab import startup
from proxfed.cluster.lab.hosts import Hosts, refuse
from proxfed.cluster.lab.port_plan import server_ports
from proxfed.cluster.lab.run import _driver_on_head, _running_or_started, _without_lost_sites
from proxfed.cluster.lab.sites import check_files, site_files
from proxfed.cluster.lab.target import Target
from proxfed.errors import InputError, suggestion
from proxfed.server.events import Emit


class LabRay:
    """The first job starts Ray, unless the cluster is up. What it started ends with this context."""

    def __init__(self, path: Path) -> None:
        self._hosts = Hosts(path)
        self._head: startup.Head | None = None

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
        workers = {name: startup.worker_count(hosts, name) for name in names}
        pins = {site.client: site.node for site in sites if site.node}
        check_files(sites, pins, workers, hosts.ask_all("file_problems", [site.path for site in sites]))
        self._head = self._head or _running_or_started(hosts, emit)
        driver = _driver_on_head(hosts, self._head)
        try:
            driver.send(Target(self._head.address, workers, server_ports(hosts.file.ports)))
            driver.run(job, emit, interrupted)
        finally:
            # A driver leads one job, and holds its connection until the hosts are left.
            hosts._opened.pop().close()
