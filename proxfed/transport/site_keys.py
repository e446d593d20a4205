"""The keys that a site makes for itself, and its memory of the group in which it has summed."""

from collections.abc import Callable
from pathlib import Path

from proxfed import storage
from proxfed.aggregation.secure.keys import SECRET_BYTES, Card, Credentials, GroupRoster, new_secret
from proxfed.errors import InputError, listing
from proxfed.transport import cards, key_folders
from proxfed.transport.certificates import new_key, public_part

REGROUP_RISK = (
    "the server can subtract sums over an old group from sums over a new one, and so see a site that was in only one"
)
_SECRET, _GROUP = "secret.json", "group.json"


def make_site_keys(parent: Path, site: str) -> Path:
    """Makes the site's folder in `parent`, unless it is there.

    Returns the card, which lies beside that folder so that no key is sent with it by mistake.
    """
    key_folders.check_site_names("--site", [site])
    folder, card = parent / site, parent / f"{site}.card"
    with key_folders.writing(parent):
        if not folder.exists():
            key_folders.write_own_key(folder, site, new_key(), {_SECRET: cards.versioned(secret=new_secret().hex())})
        elif not (folder / _SECRET).exists():
            raise InputError(f"{folder} exists, and keys are never overwritten; name a new folder")
        storage.replace_file(card, cards.versioned(**cards.card_facts(_own_card(folder, site, _read_secret(folder)))))
    return card


def read_own_roster(keys: Path, site: str) -> tuple[bytes, GroupRoster]:
    """The site's secret, and a roster that holds its true card."""
    folder = key_folders.folder_of(keys, site)
    if (roster := key_folders.read_roster(keys, site)) is None:
        raise InputError(
            f"the keys in {folder} were made by the coordinator, so they cannot keep anything from it; for secure "
            "sums make your own, in a new folder, with `proxfed keys DIR --site NAME`"
        )
    if _own_card(folder, site, secret := _read_secret(folder)) not in roster.cards:
        raise InputError(f"{key_folders.roster_file(folder)} lacks this site's card; send it to the coordinator again")
    return secret, roster


def read_credentials(keys: Path, site: str, fingerprint: str, least_colluders: int) -> Credentials:
    (secret, roster), folder = read_own_roster(keys, site), key_folders.folder_of(keys, site)
    # The file's own fingerprint is not offered here, since it is to come from the other operators.
    if roster.fingerprint != fingerprint:
        raise InputError(
            f"--roster: {key_folders.roster_file(folder)} has another fingerprint; do not join until you and the other "
            "sites' operators hold the same roster"
        )
    return Credentials(site, secret, roster, least_colluders, folder.absolute())


def remember_group(keys: Path, credentials: Credentials, may_change: bool, warn: Callable[[str], None]) -> None:
    """Refuses another group than the last one. A member with a new key counts as another site."""
    path = key_folders.folder_of(keys, credentials.name) / _GROUP
    if path.exists():
        remedy = "restore it, or remove it once you have checked that the group is unchanged"
        before = cards.read_versioned(path, lambda facts: cards.roster_from([facts["group"]]).cards, remedy)
        if set(before) == set(credentials.group):
            return
        changed = listing(sorted({card.name for card in set(before) ^ set(credentials.group)}))
        change = f"this site's group has changed in {changed}: {REGROUP_RISK}"
        if not may_change:
            raise InputError(f"--roster: {change}; if all members of both groups accept that, pass --regroup")
        warn(change)
    try:
        storage.replace_file(path, cards.versioned(group=list(map(cards.card_facts, credentials.group))))
    except OSError as error:
        raise InputError(f"--keys: cannot note the group in {path} ({error.strerror}); let join write there") from None


def _read_secret(folder: Path) -> bytes:
    def build(facts: dict[str, str]) -> bytes:
        if len(secret := bytes.fromhex(facts["secret"])) != SECRET_BYTES:
            raise ValueError
        return secret

    return cards.read_versioned(folder / _SECRET, build, "restore it from a backup, or make new keys")


def _own_card(folder: Path, site: str, secret: bytes) -> Card:
    with key_folders.reading(folder, site):
        return Card.of(site, secret, public_part((folder / key_folders.KEY_FILE).read_bytes()))
