"""The keys of secure sums: a site's secret, its public card, the roster of all cards, and the key of each pair."""

import secrets
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from cryptography.hazmat.primitives import hashes, hmac
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from proxfed.errors import InputError, listing

SECRET_BYTES = 32
# In a group of two, each member could subtract its own values from the sum.
LEAST_GROUP = 3

Part = bytes | str | int


def prf(key: bytes, *parts: Part) -> bytes:
    """HMAC-SHA-256 of the parts."""
    return _absorbed(hmac.HMAC(key, hashes.SHA256()), parts)


def digest(*parts: Part) -> bytes:
    """SHA-256 of the parts."""
    return _absorbed(hashes.Hash(hashes.SHA256()), parts)


def _absorbed(state: hmac.HMAC | hashes.Hash, parts: Iterable[Part]) -> bytes:
    """Each part follows its length, so that no two lists of parts give the same input. A number is its decimal text."""
    for part in parts:
        data = part if isinstance(part, bytes) else str(part).encode()
        state.update(len(data).to_bytes(8, "big"))
        state.update(data)
    return state.finalize()


def keystream(key: bytes, size: int) -> bytes:
    """The first bytes of ChaCha20. The nonce is fixed, so each key must be derived for a single use."""
    return Cipher(algorithms.ChaCha20(key, bytes(16)), None).encryptor().update(bytes(size))


def new_secret() -> bytes:
    return secrets.token_bytes(SECRET_BYTES)


def exchange_key(secret: bytes) -> X25519PrivateKey:
    return X25519PrivateKey.from_private_bytes(prf(secret, "x25519"))


class Card(NamedTuple):
    """All that a site publishes of its keys."""

    name: str
    # X25519, raw.
    public_key: bytes
    # In DER. The clients of `proxfed run` have none.
    tls_key: bytes = b""

    @classmethod
    def of(cls, name: str, secret: bytes, tls_key: bytes = b"") -> Self:
        return cls(name, exchange_key(secret).public_key().public_bytes_raw(), tls_key)


@dataclass(frozen=True)
class GroupRoster:
    """Every site's card, in the fixed groups whose sums the server may see."""

    groups: tuple[tuple[Card, ...], ...]

    def __post_init__(self) -> None:
        if (least := min(map(len, self.groups), default=0)) < LEAST_GROUP:
            raise InputError(f"secure sums need groups of at least {LEAST_GROUP} sites, and one has {least}")
        for part in ("name", "public_key"):
            counts = Counter(getattr(card, part) for card in self.cards)
            if twins := [card.name for card in self.cards if counts[getattr(card, part)] > 1]:
                raise InputError(f"the cards of {listing(twins)} repeat a name or a key; each site makes its own")

    @classmethod
    def of(cls, cards: Iterable[Card], group_size: int | None = None) -> Self:
        """Groups of `group_size` by the order of the names. Cards that are left over make some groups larger."""
        ordered = sorted(cards, key=lambda card: (len(card.name) if card.name.isdecimal() else 0, card.name))
        n = len(ordered)
        count = max(1, n // group_size) if group_size else 1
        return cls(tuple(tuple(ordered[n * i // count : n * (i + 1) // count]) for i in range(count)))

    @property
    def cards(self) -> list[Card]:
        return [card for group in self.groups for card in group]

    @cached_property
    def fingerprint(self) -> str:
        """64 hexadecimal digits. The server writes the roster, so with fewer it could search for a collision."""
        groups = (digest(*(part for card in group for part in card)) for group in self.groups)
        return digest("proxfed roster 1", *groups).hex()

    @cached_property
    def _group_by_name(self) -> dict[str, tuple[Card, ...]]:
        return {card.name: group for group in self.groups for card in group}

    def group_of(self, name: str) -> tuple[Card, ...]:
        return self._group_by_name[name]

    def positions(self, clients: Sequence[str]) -> tuple[tuple[int, ...], ...]:
        """The groups, with each member's position among `clients` in place of its card."""
        position = {name: index for index, name in enumerate(clients)}
        return tuple(tuple(position[card.name] for card in group) for group in self.groups)


@dataclass(frozen=True)
class Credentials:
    """What one client needs to mask its replies. It never leaves the client's process."""

    name: str
    secret: bytes = field(repr=False)
    roster: GroupRoster = field(repr=False)
    least_colluders: int = 1
    # Where a site keeps its privacy ledger. The clients of `proxfed run` keep none.
    ledger_folder: Path | None = None

    @property
    def group(self) -> tuple[Card, ...]:
        return self.roster.group_of(self.name)

    @cached_property
    def card(self) -> Card:
        return next(card for card in self.group if card.name == self.name)

    def pair_keys(self) -> dict[Card, bytes]:
        """For each other member of the group, the key that only the two of them hold."""
        own, keys = exchange_key(self.secret), {}
        for card in self.group:
            if card.name != self.name:
                try:
                    shared = own.exchange(X25519PublicKey.from_public_bytes(card.public_key))
                except ValueError:
                    raise InputError(f"the roster's card of {card.name!r} has no usable key; make it anew") from None
                keys[card] = prf(shared, "pair", self.roster.fingerprint)
        return keys


def credentials_for_run(run_secret: bytes, clients: Sequence[str], group_size: int | None = None) -> list[Credentials]:
    """For each client of a `proxfed run`, in the order given. They share one roster."""
    own = {name: prf(run_secret, "client", name) for name in clients}
    roster = GroupRoster.of((Card.of(name, secret) for name, secret in own.items()), group_size)
    return [Credentials(name, secret, roster) for name, secret in own.items()]
