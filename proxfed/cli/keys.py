"""What `proxfed keys` does in each of its forms, and what it says."""

from pathlib import Path

from proxfed.aggregation.secure.keys import GroupRoster
from proxfed.errors import InputError
from proxfed.report.terminal import console, printable, tell, warn
from proxfed.transport import cards, coordinator_keys, issued_keys, key_folders, site_keys


def make_keys(
    folder: Path,
    server: str | None,
    sites: str | None,
    site: str | None,
    cards_folder: Path | None,
    group_size: int | None,
    regroup: bool,
    days: float,
) -> None:
    if [site, cards_folder, sites].count(None) != 2:
        raise InputError(
            "give one of --site NAME (a site makes its own keys), --cards DIR (the coordinator certifies the sites' "
            "cards) and --sites A,B (the coordinator makes all keys, without secure sums)"
        )
    if cards_folder is not None:
        _certify(folder, cards_folder, _split(server), group_size, days, regroup)
    elif group_size or regroup:
        raise InputError("--group-size and --regroup are for the coordinator, with --cards")
    elif site is None:
        _make_for_all(folder, _split(server), _split(sites), days)
    elif server is not None:
        raise InputError("--server is for the coordinator; a site's own keys need only --site")
    else:
        _make_own(folder, site)


def change_keys(folder: Path, added: str | None, shut_out: str | None, days: float, has_other_flags: bool) -> None:
    if has_other_flags or bool(_split(added)) == bool(_split(shut_out)):
        raise InputError("give either --add or --shut-out, with the sites' names, and no other flag than --days")
    if sites := _split(added):
        days = issued_keys.add_sites(folder, sites, days)
        for name in sites:
            console().print(printable(str(folder / name)))
        tell(f"valid for {days:.0f} days; give each new site its own folder, by a way that you trust")
    else:
        issued_keys.shut_out(folder, _split(shut_out))
    tell(f"this holds once the server is started with the present {folder / key_folders.SERVER}; no other site changes")


def _make_own(folder: Path, site: str) -> None:
    """A second call keeps the keys, and shows the roster if that has come."""
    card = site_keys.make_site_keys(folder, site)
    if key_folders.roster_file(folder / site).exists():
        try:
            _print(site_keys.read_own_roster(folder, site)[1])
            tell("compare the fingerprint with the other sites' operators directly, not through the coordinator")
            return
        except InputError as error:
            warn(str(error))
    console().print(printable(str(card)))
    tell(f"send this card to the coordinator, and keep {folder / site} to yourself")
    tell(f"put the {cards.ROSTER_FILE} that comes back in that folder; this command then shows its fingerprint")


def _make_for_all(folder: Path, hosts: list[str], sites: list[str], days: float) -> None:
    key_folders.write_keys(folder, hosts, sites, days)
    for name in (key_folders.SERVER, *sites):
        console().print(printable(str(folder / name)))
    tell(f"valid for {days:g} days; give each site its own folder and no other, by a way that you trust")
    tell(f"keep {folder / key_folders.ISSUER_FILE} to yourself; only --add needs it")


def _certify(folder: Path, given: Path, hosts: list[str], group_size: int | None, days: float, regroup: bool) -> None:
    roster, earlier = coordinator_keys.certify_cards(folder, given, hosts, group_size, days, regroup)
    _print(roster)
    tell(f"valid for {days:g} days; send {folder / cards.ROSTER_FILE} to every site, by a way that you trust")
    if roster == earlier:
        tell("the certificates are renewed, and the fingerprint is the same")
        return
    tell("the sites' operators must compare the fingerprint among themselves, and then join with --roster")
    if len(roster.groups) > 1:
        tell(f"the config needs privacy.group_size: {min(map(len, roster.groups))}")
    if earlier and regroup and set(roster.groups) != set(earlier.groups):
        warn(f"{site_keys.REGROUP_RISK}; each site whose group has changed must accept that with `join --regroup`")


def _print(roster: GroupRoster) -> None:
    for number, group in enumerate(roster.groups, start=1):
        console().print(printable(f"group {number}: {', '.join(card.name for card in group)}"))
    console().print(f"fingerprint: {roster.fingerprint}")


def _split(names: str | None) -> list[str]:
    return [name.strip() for name in (names or "").split(",") if name.strip()]
