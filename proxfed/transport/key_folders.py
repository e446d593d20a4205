"""The folders that `proxfed keys` writes, one for the server and one for each site."""

import ipaddress
import json
import os
import re
import shutil
import ssl
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from proxfed import storage
from proxfed.aggregation.secure.keys import GroupRoster
from proxfed.errors import InputError
from proxfed.transport import tls
from proxfed.transport.address import HOST_NAME
from proxfed.transport.cards import ROSTER_FILE, CertifiedRoster, read_certified_roster, versioned
from proxfed.transport.certificates import Authority, Identity, public_part

KEYS_FORMAT = 1
# The folder's owner has made its key, and the certificates are in the roster.
OWN_KEY_FORMAT = 2
# As the first, for a server that has shut sites out. An earlier release would let them in.
SHUT_OUT_FORMAT = 3
KEY_FILE = "key.pem"
# The authority of keys that the coordinator has made for everybody.
ISSUER_FILE = "issuer.json"
SERVER = "server"
_FILES = {"authority": "ca.pem", "certificate": "cert.pem", "key": KEY_FILE}
MANIFEST = "keys.json"
# The limit of a certificate's common name.
_LONGEST_NAME_BYTES = 64
_NOTICE = timedelta(days=14)


def write_keys(folder: Path, hosts: Sequence[str], sites: Sequence[str], days: float) -> None:
    """All the folders, or none."""
    if not hosts or not sites:
        raise InputError("--server and --sites each need at least one name")
    check_hosts(hosts)
    check_site_names("--sites", sites)
    authority = Authority(days)
    identities = {SERVER: authority.issue(SERVER, hosts)} | {site: authority.issue(site) for site in sites}
    with writing(folder):
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty, and keys are never overwritten; name a new folder")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_identities(folder, identities)
        stored = versioned(key=authority.key.decode(), certificate=authority.certificate.decode())
        storage.replace_file(folder / ISSUER_FILE, stored, private=True)


def write_identities(folder: Path, identities: Mapping[str, Identity]) -> None:
    with tempfile.TemporaryDirectory(dir=folder) as draft:
        for name, identity in identities.items():
            write_identity(Path(draft, name), name, identity)
        if SERVER in identities:
            sites = [name for name in identities if name != SERVER]
            Path(draft, SERVER, MANIFEST).write_bytes(_manifest(KEYS_FORMAT, SERVER, sites=sites))
        for name in identities:
            shutil.move(Path(draft, name), folder)


def write_own_key(folder: Path, name: str, key: bytes, further: Mapping[str, bytes]) -> None:
    """A whole folder whose certificate will come with the roster, or none."""
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    files = {KEY_FILE: key, MANIFEST: _manifest(OWN_KEY_FORMAT, name), **further}
    with tempfile.TemporaryDirectory(dir=folder.parent) as draft:
        Path(draft, name).mkdir(mode=0o700)
        for file, content in files.items():
            storage.replace_file(Path(draft, name, file), content, private=True)
        Path(draft, name).rename(folder)


def read_keys(keys: Path, name: str) -> Identity:
    """`keys` is the folder for `name`, or the one that holds it."""
    folder = folder_of(keys, name)
    with reading(folder, name):
        if certified := _certified_roster(folder, name):
            identity = Identity(certified.authority, certified.certificates[name], (folder / KEY_FILE).read_bytes())
        else:
            authority, certificate, key = ((folder / file).read_bytes() for file in _FILES.values())
            shut_out = dict(json.loads((folder / MANIFEST).read_bytes()).get("shut_out", {}))
            identity = Identity(authority, certificate, key, shut_out)
        tls.context(identity, as_server=name == SERVER)
        if name == SERVER and not _is_for_a_server(identity):
            raise InputError(f"--keys: {folder} holds the keys of a site; name the folder `{SERVER}`")
    return identity


def read_roster(keys: Path, name: str) -> GroupRoster | None:
    """None for keys that the coordinator has made for everybody."""
    with reading(folder := folder_of(keys, name), name):
        certified = _certified_roster(folder, name)
    return certified.roster if certified else None


def folder_of(keys: Path, name: str) -> Path:
    with reading(keys, name):
        return keys / name if (keys / name / MANIFEST).is_file() and not (keys / MANIFEST).exists() else keys


def roster_file(folder: Path) -> Path:
    """It may also lie beside the folder, as the card does."""
    inside, beside = folder / ROSTER_FILE, folder.parent / ROSTER_FILE
    return beside if os.path.lexists(beside) and not os.path.lexists(inside) else inside


def _certified_roster(folder: Path, name: str) -> CertifiedRoster | None:
    manifest = json.loads((folder / MANIFEST).read_bytes())
    if manifest["format"] in (KEYS_FORMAT, SHUT_OUT_FORMAT):
        return None
    if manifest["format"] != OWN_KEY_FORMAT:
        raise InputError(f"--keys: {folder} is from a later proxfed; upgrade")
    if manifest["name"] != name:
        raise InputError(f"--keys: {folder} holds the keys of {manifest['name']!r}; name the folder for {name!r}")
    if not (path := roster_file(folder)).exists():
        raise InputError(f"--keys: {folder} has no {ROSTER_FILE}; the coordinator makes it from the sites' cards")
    certified, own = read_certified_roster(path), public_part((folder / KEY_FILE).read_bytes())
    if name != SERVER and (name, own) not in [(card.name, card.tls_key) for card in certified.roster.cards]:
        raise InputError(f"--keys: {path} lacks this site's card; send it to the coordinator again")
    return certified


@contextmanager
def reading(folder: Path, name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ssl.SSLError, ValueError, KeyError, TypeError):
        raise InputError(
            f"--keys: the files in {folder} are damaged or do not belong together; copy it again"
        ) from None
    except OSError as error:
        remedy = f"name the folder that `proxfed keys` wrote for {name}"
        raise InputError(f"--keys: cannot read {error.filename} ({error.strerror}); {remedy}") from None


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write the keys to {folder} ({error.strerror}); name another folder") from None


def expiry_warning(identity: Identity) -> str | None:
    end, now = x509.load_pem_x509_certificate(identity.certificate).not_valid_after_utc, datetime.now(UTC)
    if end - now > _NOTICE:
        return None
    remedy = "the coordinator can renew it with `proxfed keys --cards`, or make new keys with `proxfed keys`"
    return f"the certificate {'expired' if end < now else 'expires'} on {end:%Y-%m-%d}; {remedy}"


def _is_for_a_server(identity: Identity) -> bool:
    extensions = x509.load_pem_x509_certificate(identity.certificate).extensions
    return any(isinstance(extension.value, x509.SubjectAlternativeName) for extension in extensions)


def write_identity(folder: Path, name: str, identity: Identity) -> None:
    folder.mkdir(mode=0o700)
    for part, file in _FILES.items():
        (folder / file).touch(mode=0o600)
        (folder / file).write_bytes(getattr(identity, part))
    (folder / MANIFEST).write_bytes(_manifest(KEYS_FORMAT, name))


def _manifest(version: int, name: str, **further: object) -> bytes:
    return (json.dumps({"format": version, "name": name, **further}) + "\n").encode()


def check_hosts(hosts: Sequence[str]) -> None:
    for host in hosts:
        try:
            usable = not ipaddress.ip_address(host).is_unspecified
        except ValueError:
            usable = bool(re.fullmatch(HOST_NAME, host))
        if not usable:
            raise InputError(
                f"--server: give the name or address that the sites will dial, without a port, not '{host}'"
            )


def check_site_names(flag: str, sites: Sequence[str]) -> None:
    taken = {SERVER}
    for site in sites:
        is_folder_name = site and site.isprintable() and not re.search(r"^\.|[/\\]", site)
        if not is_folder_name or len(site.encode()) > _LONGEST_NAME_BYTES:
            rule = f"{_LONGEST_NAME_BYTES} bytes at most, no slash, and no dot in front"
            raise InputError(f"{flag}: {site!r} cannot name a folder and a certificate; a name has {rule}")
        if site.casefold() in taken:
            raise InputError(
                f"{flag}: the name '{site}' is taken; each must differ from the others and from '{SERVER}'"
            )
        taken.add(site.casefold())
