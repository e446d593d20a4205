"""The coordinator's side of keys that sites make themselves: it certifies their cards, and puts them in groups."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from proxfed import storage
from proxfed.aggregation.secure.keys import LEAST_GROUP, Card, GroupRoster
from proxfed.errors import InputError, listing
from proxfed.transport import cards, key_folders
from proxfed.transport.certificates import Authority, new_key, public_part
from proxfed.transport.key_folders import SERVER
from proxfed.transport.site_keys import REGROUP_RISK

AUTHORITY_FILE = "authority.json"
# The authority outlasts its certificates, so that a site can take a renewed one in its own time.
_AUTHORITY_DAYS = 36_500


class _Earlier(NamedTuple):
    """What the last call has left in the folder."""

    authority: Authority
    hosts: list[str]
    group_size: int | None
    roster: GroupRoster


def certify_cards(
    folder: Path, cards_folder: Path, hosts: Sequence[str], group_size: int | None, days: float, regroup: bool
) -> tuple[GroupRoster, GroupRoster | None]:
    """Writes the server's folder and the roster. Returns the roster, and the one that it replaces."""
    given = _read_cards(cards_folder)
    with key_folders.writing(folder):
        earlier = _read_earlier(folder)
        if not (hosts := hosts or (earlier.hosts if earlier else ())):
            raise InputError("--server is missing; give the name or address that the sites will dial")
        key_folders.check_hosts(hosts)
        if (group_size or 0) > len(given):
            raise InputError(f"--group-size: {group_size} is more than the {len(given)} cards; lower it")
        if earlier is None or regroup:
            roster = GroupRoster.of(given, group_size)
        else:
            roster, group_size = _with_whole_groups_changed(earlier, given, group_size), earlier.group_size
        # A certificate cannot be taken back, so the authority goes with any card that it has certified.
        is_kept = earlier is not None and set(earlier.roster.cards) <= set(given)
        authority = earlier.authority if earlier and is_kept else Authority(_AUTHORITY_DAYS)
        state = cards.versioned(
            key=authority.key.decode(),
            certificate=authority.certificate.decode(),
            hosts=list(hosts),
            group_size=group_size,
            groups=cards.groups_facts(roster),
        )
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        storage.replace_file(folder / AUTHORITY_FILE, state, private=True)
        _write_roster(folder, roster, authority, hosts, days)
    return roster, earlier.roster if earlier else None


def _write_roster(folder: Path, roster: GroupRoster, authority: Authority, hosts: Sequence[str], days: float) -> None:
    if not (folder / SERVER).exists():
        key_folders.write_own_key(folder / SERVER, SERVER, new_key(), {})
    try:
        server_key = public_part((folder / SERVER / key_folders.KEY_FILE).read_bytes())
    except (ValueError, FileNotFoundError):
        raise InputError(f"{folder / SERVER} is damaged; remove it, and this command makes it anew") from None
    certificates = {card.name: authority.certify(card.name, card.tls_key, days=days) for card in roster.cards}
    certificates[SERVER] = authority.certify(SERVER, server_key, hosts, days)
    content = cards.CertifiedRoster(roster, authority.certificate, certificates).to_bytes()
    for place in (folder / SERVER, folder):
        storage.replace_file(place / cards.ROSTER_FILE, content)


def _read_cards(folder: Path) -> list[Card]:
    try:
        # Mail programs append .txt, and macOS puts a hidden file beside each.
        paths = [each for each in folder.iterdir() if each.name.lower().endswith((".card", ".card.txt"))]
    except OSError as error:
        raise InputError(f"--cards: cannot read {folder} ({error.strerror}); name the folder of the cards") from None
    given = list(dict.fromkeys(cards.read_card(path) for path in sorted(paths) if not path.name.startswith(".")))
    if len(given) < LEAST_GROUP:
        raise InputError(
            f"--cards: {folder} holds {len(given)} cards, and secure sums need at least {LEAST_GROUP}; each site "
            "makes its NAME.card with `proxfed keys --site NAME`"
        )
    key_folders.check_site_names("--cards", [card.name for card in given])
    return given


def _read_earlier(folder: Path) -> _Earlier | None:
    def build(facts: dict[str, Any]) -> _Earlier:
        authority = Authority(_AUTHORITY_DAYS, (facts["key"].encode(), facts["certificate"].encode()))
        return _Earlier(authority, list(facts["hosts"]), facts["group_size"], cards.roster_from(facts["groups"]))

    if (folder / AUTHORITY_FILE).exists():
        return cards.read_versioned(folder / AUTHORITY_FILE, build, "restore it, or name a new folder")
    if (folder / SERVER).exists():
        raise InputError(f"{folder} holds other keys of a server, and keys are never overwritten; name a new folder")
    return None


def _with_whole_groups_changed(earlier: _Earlier, given: list[Card], group_size: int | None) -> GroupRoster:
    """The groups whose cards are all there stay as they are, and new cards form groups of their own."""
    kept = [group for group in earlier.roster.groups if set(group) <= set(given)]
    loose = set(given).difference(*kept)
    if group_size not in (None, earlier.group_size):
        cause = "--group-size is not the one that the roster was made with"
    elif broken := [card.name for card in earlier.roster.cards if card in loose]:
        cause = f"--cards: the group of {listing(broken)} has lost a card"
    elif 0 < len(loose) < (earlier.group_size or LEAST_GROUP):
        cause = f"--cards: the new cards ({listing(sorted(card.name for card in loose))}) are too few for a group"
    else:
        return GroupRoster((*kept, *(GroupRoster.of(loose, earlier.group_size).groups if loose else ())))
    raise InputError(f"{cause}; --regroup forms all groups anew, but then {REGROUP_RISK}")
