"""The folders that `proxfed keys` writes, one for the server and one for each site."""

import ipaddress
import json
import re
import shutil
import ssl
import tempfile
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from proxfed.errors import InputError
from proxfed.transport import tls
from proxfed.transport.address import HOST_NAME
from proxfed.transport.certificates import Authority, Identity

KEYS_FORMAT = 1
SERVER = "server"
_FILES = {"authority": "ca.pem", "certificate": "cert.pem", "key": "key.pem"}
_MANIFEST = "keys.json"
# The limit of a certificate's common name.
_LONGEST_NAME_BYTES = 64
_NOTICE = timedelta(days=14)


def write_keys(folder: Path, hosts: Sequence[str], sites: Sequence[str], days: float) -> None:
    """All the folders, or none."""
    _check_names(hosts, sites)
    authority = Authority(days)
    identities = {SERVER: authority.issue(SERVER, hosts)} | {site: authority.issue(site) for site in sites}
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty, and keys are never overwritten; name a new folder")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as draft:
            for name, identity in identities.items():
                write_identity(Path(draft, name), name, identity)
            for name in identities:
                shutil.move(Path(draft, name), folder)
    except OSError as error:
        raise InputError(f"cannot write the keys to {folder} ({error.strerror}); name another folder") from None


def read_keys(folder: Path, name: str) -> Identity:
    """`folder` is the one for `name`, or the one that holds them all."""
    try:
        if (folder / name / _MANIFEST).is_file() and not (folder / _MANIFEST).exists():
            folder /= name
        if json.loads((folder / _MANIFEST).read_bytes())["format"] != KEYS_FORMAT:
            raise InputError(f"--keys: {folder} is from a later proxfed; upgrade")
        identity = Identity(**{part: (folder / file).read_bytes() for part, file in _FILES.items()})
        tls.context(identity, as_server=name == SERVER)
        if name == SERVER and not _is_for_a_server(identity):
            raise InputError(f"--keys: {folder} holds the keys of a site; name the folder `{SERVER}`")
    except InputError:
        raise
    except (ssl.SSLError, ValueError, KeyError, TypeError):
        raise InputError(
            f"--keys: the files in {folder} are damaged or do not belong together; copy it again"
        ) from None
    except OSError as error:
        remedy = f"name the folder that `proxfed keys` wrote for {name}"
        raise InputError(f"--keys: cannot read {error.filename} ({error.strerror}); {remedy}") from None
    return identity


def expiry_warning(identity: Identity) -> str | None:
    end, now = x509.load_pem_x509_certificate(identity.certificate).not_valid_after_utc, datetime.now(UTC)
    if end - now > _NOTICE:
        return None
    return (
        f"the certificate {'expired' if end < now else 'expires'} on {end:%Y-%m-%d}; make new keys with `proxfed keys`"
    )


def _is_for_a_server(identity: Identity) -> bool:
    extensions = x509.load_pem_x509_certificate(identity.certificate).extensions
    return any(isinstance(extension.value, x509.SubjectAlternativeName) for extension in extensions)


def write_identity(folder: Path, name: str, identity: Identity) -> None:
    folder.mkdir(mode=0o700)
    for part, file in _FILES.items():
        (folder / file).touch(mode=0o600)
        (folder / file).write_bytes(getattr(identity, part))
    (folder / _MANIFEST).write_text(json.dumps({"format": KEYS_FORMAT, "name": name}) + "\n")


def _check_names(hosts: Sequence[str], sites: Sequence[str]) -> None:
    if not hosts or not sites:
        raise InputError("--server and --sites each need at least one name")
    for host in hosts:
        try:
            usable = not ipaddress.ip_address(host).is_unspecified
        except ValueError:
            usable = bool(re.fullmatch(HOST_NAME, host))
        if not usable:
            raise InputError(
                f"--server: give the name or address that the sites will dial, without a port, not '{host}'"
            )
    taken = {SERVER}
    for site in sites:
        is_folder_name = site.isprintable() and not re.search(r"^\.|[/\\]", site)
        if not is_folder_name or len(site.encode()) > _LONGEST_NAME_BYTES:
            rule = f"{_LONGEST_NAME_BYTES} bytes at most, no slash, and no dot in front"
            raise InputError(f"--sites: {site!r} cannot name a folder and a certificate; a name has {rule}")
        if site.casefold() in taken:
            raise InputError(
                f"--sites: the name '{site}' is taken; each must differ from the others and from '{SERVER}'"
            )
        taken.add(site.casefold())
