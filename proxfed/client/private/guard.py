"""Holds a worker to differential privacy, once a run has announced it or the site has a budget."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from proxfed.aggregation.private.ledger import Budget, PrivacyLedger, PrivacyRefusal
from proxfed.aggregation.private.release import Releases
from proxfed.aggregation.secure.keys import Credentials
from proxfed.checkpoint.shard_folder import ShardFolder
from proxfed.client.client import Client, DataSource
from proxfed.client.private.client import PrivateClient
from proxfed.protocol import messages as m

# Of these, only `Train` has an answer that depends on the rows, and it gets at them through releases alone.
_ALLOWED = (m.Describe, m.OpenTask, m.Epoch, m.Agree, m.Build, m.Start, m.Train, m.Save, m.Restore, m.Ping, m.Finish)


class _Run(NamedTuple):
    name: str
    announcement: Mapping[str, Any]


class PrivacyGuard:
    def __init__(self, ledger: PrivacyLedger | None = None, warn: Callable[[str], None] | None = None) -> None:
        """A site brings its `ledger` if that has a budget. Any other is opened when a private run needs it."""
        self._has_budget, self._warn = bool(ledger and ledger.budget), warn
        self._site_ledger = ledger
        self._run_ledgers: dict[int, PrivacyLedger] = {}
        self._run: _Run | None = None
        self._clients: list[PrivateClient] = []

    def close(self) -> None:
        """Frees a ledger that was opened here."""
        if self._site_ledger and not self._has_budget:
            self._site_ledger.close()

    def begin(self, roster: m.Roster, first: m.Request) -> None:
        """The first request of a set-up settles whether it is private."""
        announcement = _announcement(first)
        self._run = _Run(roster.run, announcement) if "epsilon" in announcement else None
        self._clients = []

    def admit(self, request: m.Request) -> None:
        if self._run is None:
            if "epsilon" in _announcement(request):
                raise PrivacyRefusal("the server announces privacy.epsilon after the set-up has begun without it")
            if self._has_budget and not isinstance(request, m.Ping | m.Finish):
                raise PrivacyRefusal("this site has a privacy budget, so it joins only a run with privacy.epsilon")
        elif not isinstance(request, _ALLOWED) or (isinstance(request, m.Agree) and request.moments_wanted):
            raise PrivacyRefusal(f"the server asks for {type(request).__name__}, which differential privacy forbids")
        elif isinstance(request, m.Agree):
            for client in self._clients:
                client.require_declared(request.schema)

    def client(
        self,
        position: int,
        source: DataSource,
        shards: ShardFolder | None,
        credentials: Credentials | None,
        view: Callable[[], bytes],
    ) -> Client:
        """Of the kind that the set-up needs."""
        if (run := self._run) is None:
            return Client(position, source, shards)

        def releases() -> Releases:
            if credentials is None:
                raise PrivacyRefusal("the server announces privacy.epsilon without secure sums")
            plan, colluders = _terms(run.announcement)
            ledger = self._ledger(position, credentials)
            own = Releases(credentials, ledger, run.name, plan, colluders)
            ledger.require_room(run.name, plan)
            if self._warn and not ledger.budget:
                self._warn("the server may start run after run, and each costs its epsilon; --budget limits them all")
            return own

        self._clients.append(PrivateClient(position, source, shards, releases, view, self._warn))
        return self._clients[-1]

    def _ledger(self, position: int, credentials: Credentials) -> PrivacyLedger:
        if self._site_ledger is None and credentials.ledger_folder:
            self._site_ledger = PrivacyLedger.open(credentials.ledger_folder)
        return self._site_ledger or self._run_ledgers.setdefault(position, PrivacyLedger())


def _announcement(request: m.Request) -> Mapping[str, Any]:
    return request.announcement if isinstance(request, m.Describe | m.OpenTask) else {}


def _terms(announcement: Mapping[str, Any]) -> tuple[Budget, int]:
    epsilon, delta, unit, colluders = map(announcement.get, ("epsilon", "delta", "unit", "colluders"))
    if not (
        isinstance(epsilon, float | int)
        and isinstance(delta, float)
        and isinstance(colluders, int)
        and 0 < epsilon < math.inf
        and 0 < delta < 1
        and unit in ("row", "client")
    ):
        raise PrivacyRefusal("the server's epsilon, delta, unit or colluders is not one that a config can have")
    return Budget(float(epsilon), delta, unit), colluders
