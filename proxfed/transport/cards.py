"""The two public files of keys that sites make themselves: a site's card, and the roster that comes back."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from proxfed.aggregation.secure.keys import Card, GroupRoster
from proxfed.errors import InputError
from proxfed.transport.certificates import public_key_from

FORMAT = 1
ROSTER_FILE = "roster.json"
Content = TypeVar("Content")


@dataclass(frozen=True)
class CertifiedRoster:
    """The fingerprint is that of `roster` alone, so certificates can be renewed under it."""

    roster: GroupRoster
    # In PEM. There is a certificate for each site, and one for the server.
    authority: bytes
    certificates: Mapping[str, bytes]

    def to_bytes(self) -> bytes:
        certificates = {name: each.decode() for name, each in self.certificates.items()}
        return versioned(groups=groups_facts(self.roster), authority=self.authority.decode(), certificates=certificates)


def read_certified_roster(path: Path) -> CertifiedRoster:
    def build(facts: dict[str, Any]) -> CertifiedRoster:
        certificates = {name: each.encode() for name, each in facts["certificates"].items()}
        return CertifiedRoster(roster_from(facts["groups"]), facts["authority"].encode(), certificates)

    return read_versioned(path, build, "ask the coordinator for it again")


def read_card(path: Path) -> Card:
    return read_versioned(path, _card_from, "ask its site for the card that `proxfed keys --site` wrote")


def card_facts(card: Card) -> dict[str, str]:
    return {"name": card.name, "public_key": card.public_key.hex(), "tls_key": card.tls_key.hex()}


def groups_facts(roster: GroupRoster) -> list[list[dict[str, str]]]:
    return [list(map(card_facts, group)) for group in roster.groups]


def roster_from(groups: list[list[dict[str, Any]]]) -> GroupRoster:
    return GroupRoster(tuple(tuple(map(_card_from, group)) for group in groups))


def _card_from(facts: dict[str, Any]) -> Card:
    card = Card(facts["name"], bytes.fromhex(facts["public_key"]), bytes.fromhex(facts["tls_key"]))
    if not card.name.isprintable():
        raise ValueError
    public_key_from(card.tls_key)
    # This raises for a point of small order, with which every pair's key would be public.
    X25519PrivateKey.generate().exchange(X25519PublicKey.from_public_bytes(card.public_key))
    return card


def versioned(**facts: Any) -> bytes:
    return (json.dumps({"format": FORMAT, **facts}, indent=2) + "\n").encode()


def read_versioned(path: Path, build: Callable[[dict[str, Any]], Content], remedy: str) -> Content:
    """`remedy` is for a file that is missing or damaged."""
    try:
        facts = json.loads(path.read_bytes())
        if facts["format"] != FORMAT:
            raise InputError("it is from a later proxfed; upgrade")
        return build(facts)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); {remedy}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, UnsupportedAlgorithm):
        raise InputError(f"{path} is damaged, or is another kind of file; {remedy}") from None
