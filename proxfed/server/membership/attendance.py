"""Tells whoever started the run how each site stands."""

import time

from proxfed.events import Attended, Emit, SiteState
from proxfed.server.membership.registry import WorkerRegistry, WorkerSlot
from proxfed.transport.links import Links

_REPORT_SECONDS = 1.0
# A worker that computes sends a heartbeat every second.
_SILENT_SECONDS = 5.0


class Attendance:
    def __init__(self, links: Links, registry: WorkerRegistry, emit: Emit) -> None:
        self._links, self._registry, self._emit = links, registry, emit
        self._due = 0.0
        # On the monotonic clock. A link forgets this when it ends.
        self._heard: dict[WorkerSlot, float] = {}

    def report_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.report()

    def report(self) -> None:
        registry, now = self._registry, time.monotonic()
        self._due = now + _REPORT_SECONDS
        for worker in registry.workers():
            if worker.link is not None:
                self._heard[worker] = self._links.heard(worker.link)
            else:
                # It may have come and gone since the last report.
                self._heard.setdefault(worker, now)
        self._emit(Attended(tuple(self._site(client, now) for client in range(len(registry.names)))))

    def _site(self, client: int, now: float) -> SiteState:
        name, worker = self._registry.names[client], self._registry.of_client.get(client)
        heard = time.time() - (now - self._heard[worker]) if worker else None
        if client in self._registry.departed:
            return SiteState(name, "departed", heard)
        if worker is None:
            return SiteState(name, "not joined", heard)
        if worker.link is None:
            return SiteState(name, "disconnected" if worker.incarnation else "refused", heard)
        if not worker.owes or worker.wanted_since is None:
            return SiteState(name, "connected", heard)
        silence = now - max(worker.wanted_since, self._heard[worker])
        return SiteState(name, "silent" if silence >= _SILENT_SECONDS else "working", heard)
