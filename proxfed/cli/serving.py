"""How `serve`, `check` and `compare` reach sites that join."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from proxfed.cli.institutions import identity_for
from proxfed.config.schema import Config
from proxfed.errors import InputError, listing
from proxfed.events import Emit, Event, Noted
from proxfed.launch.job import Job, make_job_for_sites
from proxfed.launch.serve import run_for_sites
from proxfed.report.terminal import tell, warn
from proxfed.transport.address import Address
from proxfed.transport.issued_keys import sites_with_keys
from proxfed.transport.key_folders import SERVER, read_roster


class Serving:
    def __init__(self, listen: str, keys: Path | None, insecure: bool, trusted_network: bool) -> None:
        self._address, self._keys = Address.parse(listen), keys
        self._identity = identity_for(SERVER, self._address, keys, insecure, trusted_network)
        self._roster = read_roster(keys, SERVER) if keys else None
        self._warn_once = cache(warn)

    def make_job(self, config: Config, checkpoints: tuple[bytes, ...] = ()) -> Job:
        job = make_job_for_sites(config, checkpoints, self._roster)
        self._require_keys(list(config.data.sites or ()))
        return job

    def run(self, job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
        run_for_sites(self._address, self._identity, job, emit, interrupted)

    def run_and_tell(self, job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
        """For a job without a display, whose user must still learn whom it waits for."""

        def emit_and_tell(event: Event) -> None:
            if isinstance(event, Noted) and event.message:
                tell(event.message)
            emit(event)

        self.run(job, emit_and_tell, interrupted)

    def _require_keys(self, sites: list[str]) -> None:
        """The run would wait for ever for a site that cannot get in."""
        if not (self._keys and self._identity):
            return
        known, is_certain = sites_with_keys(self._keys, self._identity)
        lacking = [site for site in sites if site not in known]
        if barred := [site for site in lacking if site in self._identity.shut_out]:
            raise InputError(f"data.sites: the keys shut out {listing(map(repr, barred))}; remove that name")
        names = listing(map(repr, lacking))
        if lacking and is_certain:
            way = "its card and `proxfed keys --cards`" if self._roster else "`proxfed keys --add`"
            remedy = f"correct the name, or add the site with {way} and use the server's folder from there"
            raise InputError(f"data.sites: {self._keys} knows no key of {names}; {remedy}")
        if lacking and known:
            self._warn_once(f"no keys of {names} lie beside the server's; if none were made, the run waits for ever")
