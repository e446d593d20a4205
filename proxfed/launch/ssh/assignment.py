"""Which machine hosts which client."""

from collections.abc import Mapping
from itertools import cycle, islice

from proxfed.client.client import DataSource
from proxfed.launch.job import Job, spread


def regroup(job: Job, capacity: Mapping[str, int], pins: Mapping[int, str]) -> list[tuple[str, dict[int, DataSource]]]:
    """Each worker's machine and clients. `capacity` has each machine's workers, and `pins` some clients' machines."""
    # The machines take turns, so that a few workers do not all land on the first.
    slots = [name for turn in range(max(capacity.values())) for name, count in capacity.items() if turn < count]
    if (total := job.plan.config.runtime.workers) != "auto":
        slots = list(islice(cycle(slots), total))
    sources = job.sources
    hosted: dict[str, dict[int, DataSource]] = {name: {} for name in capacity}
    for client, name in pins.items():
        hosted[name][client] = sources[client]
    free = {client: source for client, source in sources.items() if client not in pins}
    for name, share in zip(slots, spread(free, len(slots)), strict=True):
        hosted[name] |= share
    return [
        (name, worker)
        for name, clients in hosted.items()
        for worker in spread(clients, min(len(clients), max(1, slots.count(name))))
    ]
