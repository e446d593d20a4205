"""The roster of a run with secure sums, and whether the config suits it."""

from collections.abc import Sequence

from proxfed.aggregation.secure.keys import LEAST_GROUP, Credentials, GroupRoster, credentials_for_run
from proxfed.checkpoint.format import Checkpoint
from proxfed.config.privacy_section import PrivacySection
from proxfed.config.schema import Config
from proxfed.errors import InputError, listing


def run_credentials(privacy: PrivacySection, clients: Sequence[str], run_secret: bytes) -> list[Credentials]:
    n = len(clients)
    if n < LEAST_GROUP:
        raise InputError(f"privacy.secure: with {n} clients a sum hides nobody; it needs at least {LEAST_GROUP}")
    if (privacy.group_size or 0) > n:
        raise InputError(f"privacy.group_size: {privacy.group_size} is more than the {n} clients; use at most {n}")
    credentials = credentials_for_run(run_secret, clients, privacy.group_size)
    _check_colluders(privacy, credentials[0].roster)
    return credentials


def check_served_roster(config: Config, roster: GroupRoster | None, checkpoint: Checkpoint | None) -> None:
    if roster is None:
        raise InputError(
            "privacy.secure: the server needs --keys from `proxfed keys --cards`, for which each site makes its own "
            "with `proxfed keys --site NAME`; --insecure and keys from --sites have no roster"
        )
    listed, sites = {card.name for card in roster.cards}, set(config.data.sites or ())
    if strangers := sorted(sites - listed):
        raise InputError(f"data.sites: the roster lacks {listing(strangers)}; add their cards with `proxfed keys`")
    if absent := sorted(listed - sites):
        raise InputError(f"data.sites: the roster also has {listing(absent)}; a run with secure sums takes them all")
    sizes = sorted({len(group) for group in roster.groups})
    n, size = len(listed), config.privacy.group_size or len(listed)
    if size > sizes[0] or (size < sizes[0] and len(roster.groups) != n // size):
        found = " and ".join(map(str, sizes))
        raise InputError(f"privacy.group_size: the roster has groups of {found} sites; set it to {sizes[0]}")
    _check_colluders(config.privacy, roster)
    if checkpoint and checkpoint.agreement.sites and sites != set(checkpoint.listed_sites):
        _refuse_regrouping(roster, checkpoint.agreement.groups)
    elif checkpoint and checkpoint.agreement.roster != roster.fingerprint:
        raise InputError("--keys: the run began with another roster; resume with that one, or start a new run")


def _refuse_regrouping(roster: GroupRoster, before: Sequence[Sequence[str]]) -> None:
    """Within a run the sums are taken at nearly the same model, so those of overlapping groups could be subtracted."""
    now = [{card.name for card in group} for group in roster.groups]
    for group in map(set, before):
        if group not in now and any(group & each for each in now):
            raise InputError(
                f"data.sites: the group of {listing(sorted(group))} has changed, and under secure sums only whole "
                "groups come or go; keep it as it was, leave all of it out, or start a new run"
            )


def _check_colluders(privacy: PrivacySection, roster: GroupRoster) -> None:
    """Masks hide a site only beside another honest one. Noise protects it even alone."""
    size = min(map(len, roster.groups))
    if privacy.epsilon is not None and len(roster.groups) > 1:
        raise InputError(
            "privacy.group_size: privacy.epsilon needs all clients in one group, which adds the least noise"
        )
    if privacy.colluders > (most := size - (2 if privacy.epsilon is None else 1)):
        raise InputError(f"privacy.colluders: a group of {size} withstands {most}; lower it, or use larger groups")
