"""Adding sites to the keys that the coordinator has made for everybody, and shutting sites out of them."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from cryptography import x509

from proxfed import storage
from proxfed.errors import InputError
from proxfed.transport import cards, key_folders
from proxfed.transport.certificates import Authority, Identity
from proxfed.transport.key_folders import ISSUER_FILE, MANIFEST, SERVER


def add_sites(folder: Path, sites: Sequence[str], days: float) -> float:
    """Returns the days for which the new certificates are valid, which end with the others'."""
    manifest = _server_manifest(folder)
    key_folders.check_site_names("--add", [*(name for name in manifest.get("sites", ()) if name not in sites), *sites])
    for site in sites:
        if site in manifest.get("sites", ()):
            raise InputError(f"--add: {site!r} has keys; to replace them, first pass --shut-out")
        if (folder / site).exists():
            raise InputError(f"--add: {folder / site} exists, and keys are never overwritten; move it away")
    authority = _stored_authority(folder)
    left = x509.load_pem_x509_certificate(authority.certificate).not_valid_after_utc - datetime.now(UTC)
    if left <= timedelta(0):
        raise InputError(f"--add: the keys in {folder} have expired; make new ones for all, in a new folder")
    days = min(days, left / timedelta(days=1))
    identities = {site: authority.issue(site, days=days) for site in sites}
    for site in manifest.get("shut_out", {}).keys() & identities:
        manifest["shut_out"][site] = x509.load_pem_x509_certificate(identities[site].certificate).serial_number
    with key_folders.writing(folder):
        key_folders.write_identities(folder, identities)
        _write_manifest(folder, manifest | {"sites": [*manifest["sites"], *sites]})
    return days


def shut_out(folder: Path, sites: Sequence[str]) -> None:
    """This needs no authority, so it also serves keys from a release that stored none."""
    manifest = _server_manifest(folder)
    if "sites" in manifest:
        if unknown := [site for site in sites if site not in manifest["sites"]]:
            raise InputError(f"--shut-out: {unknown[0]!r} has no valid keys in {folder}; check the name")
        manifest["sites"] = [site for site in manifest["sites"] if site not in sites]
    barred = manifest.get("shut_out", {}) | dict.fromkeys(sites)
    with key_folders.writing(folder):
        _write_manifest(folder, manifest | {"format": key_folders.SHUT_OUT_FORMAT, "shut_out": barred})


def sites_with_keys(keys: Path, server: Identity) -> tuple[set[str], bool]:
    """As far as the server's folder tells, and whether that is certain. Earlier releases did not list them there."""
    if roster := key_folders.read_roster(keys, SERVER):
        return {card.name for card in roster.cards}, True
    folder = key_folders.folder_of(keys, SERVER)
    with key_folders.reading(folder, SERVER):
        if (listed := json.loads((folder / MANIFEST).read_bytes()).get("sites")) is not None:
            return set(listed), True
    beside = {path.parent.name for path in folder.resolve().parent.glob(f"*/{MANIFEST}")}
    return beside - {folder.resolve().name, *server.shut_out}, False


def _server_manifest(folder: Path) -> dict[str, Any]:
    if not (path := folder / SERVER / MANIFEST).is_file():
        raise InputError(f"{folder} has no folder `{SERVER}`; name the one that `proxfed keys --sites` wrote")
    if key_folders.read_roster(folder, SERVER):
        raise InputError(f"the sites of {folder} make their own keys; add or remove cards, and pass --cards again")
    with key_folders.reading(folder, SERVER):
        return dict(json.loads(path.read_bytes()))


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    storage.replace_file(folder / SERVER / MANIFEST, (json.dumps(manifest) + "\n").encode())


def _stored_authority(folder: Path) -> Authority:
    def build(facts: dict[str, Any]) -> Authority:
        return Authority(stored=(facts["key"].encode(), facts["certificate"].encode()))

    remedy = "make new keys for all, in a new folder; a run resumes under them"
    if not (folder / ISSUER_FILE).exists():
        raise InputError(f"--add: {folder} lacks {ISSUER_FILE}, which earlier releases did not store; {remedy}")
    authority = cards.read_versioned(folder / ISSUER_FILE, build, f"restore it, or {remedy}")
    if authority.certificate != key_folders.read_keys(folder, SERVER).authority:
        raise InputError(f"--add: {folder / ISSUER_FILE} belongs to other keys; restore it, or {remedy}")
    return authority
