"""Checks that each site's file is where its worker will look for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from proxfed.errors import InputError, listing
from proxfed.launch.job import Job


@dataclass(frozen=True)
class SiteFile:
    client: int
    name: str
    path: str
    node: str | None


def site_files(job: Job) -> list[SiteFile]:
    sites, names = job.plan.config.data.sites or {}, job.plan.clients
    return [
        SiteFile(client, names[client], str(source), sites[names[client]].node)
        for client, source in job.sources.items()
        if isinstance(source, Path)
    ]


def check_files(
    sites: Sequence[SiteFile],
    pins: Mapping[int, str],
    capacity: Mapping[str, int],
    problems: Mapping[str, Mapping[str, str | None]],
) -> None:
    """`problems` says for each machine and path why it cannot be read. An unpinned site may go to any with workers."""
    lines = []
    for site in sites:
        holders = [machine for machine in problems if not problems[machine][site.path]]
        if machine := pins.get(site.client):
            if cause := problems[machine][site.path]:
                remedy = (
                    f"correct the path, or its `node` (it is on {listing(holders)})" if holders else "check the path"
                )
                lines.append(f"data.sites.{site.name}: host {machine} cannot read {site.path} ({cause}); {remedy}")
        elif lacking := [machine for machine, workers in capacity.items() if workers and machine not in holders]:
            remedy = f"one that has it: {listing(holders)}" if holders else "a host, and copy the file there"
            lines.append(
                f"data.sites.{site.name}: {site.path} is not on {listing(lacking)}, and a site's file is never sent; "
                f"set its `node` to {remedy}"
            )
    if lines:
        raise InputError("\n".join(lines))
