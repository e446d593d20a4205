"""One client's pads, which cancel in the sum over its group (Bonawitz et al., CCS 2017).

Two rules keep a pad from covering two different messages. An *epoch* is the list of the group's nonces, and holds one
that this masker drew. Within it, the *number* of each request must be higher than the last.

A pad also depends on the *view*, a digest of all that the client was shown. So the pads of clients that were shown
different models do not cancel, which defeats the attack of Pasquini, Francati and Ateniese (CCS 2022).
"""

import secrets
from collections.abc import Collection, Iterator, Sequence

from proxfed.aggregation.secure.keys import Card, Credentials, Part, digest, keystream, prf
from proxfed.errors import InputError

# A nonce begins with its client's position, on which the random draws depend, so that the group agrees on that too.
_POSITION_BYTES, _RANDOM_BYTES = 4, 16
NONCE_BYTES = _POSITION_BYTES + _RANDOM_BYTES
VIEW_BYTES = 32


class Refused(InputError):
    """The server asks for something that secure sums do not allow. The message says nothing of the site's rows."""


class Masker:
    """It serves one epoch."""

    def __init__(self, credentials: Credentials, position: int) -> None:
        self.credentials = credentials
        self.nonce = position.to_bytes(_POSITION_BYTES) + secrets.token_bytes(_RANDOM_BYTES)
        # Of the group's members, once the epoch has begun.
        self.positions: list[int] = []
        self._epoch, self._number = b"", 0
        self._pair_keys: dict[Card, bytes] | None = None
        # The two lasting parts of the view. A checkpoint holds the second; the first is made again by each set-up.
        self._setup, self.committed = digest(credentials.roster.fingerprint), bytes(VIEW_BYTES)

    def begin_epoch(self, nonces: Sequence[bytes]) -> None:
        """`nonces` are in the order of the group's cards."""
        group = self.credentials.group
        if len(nonces) != len(group) or nonces[group.index(self.credentials.card)] != self.nonce:
            raise Refused("the server's list of the group's nonces lacks the one that this site drew")
        if self._epoch not in (b"", epoch := digest(*nonces)):
            raise Refused("the server has changed its list of the group's nonces")
        self._epoch, self.positions = epoch, [int.from_bytes(nonce[:_POSITION_BYTES]) for nonce in nonces]

    def note_setup(self, *parts: Part) -> None:
        self._setup = digest(self._setup, *parts)

    def start(self) -> None:
        """A state follows from the set-up in which it was made, and its shard may be restored in another."""
        self.committed = self._setup

    def commit(self, *parts: Part) -> None:
        self.committed = digest(self.committed, *parts)

    def view(self, shown: bytes) -> bytes:
        """It holds neither epoch nor number, so it is the same when a crash has the request played again."""
        return digest(self._setup, self.committed, shown)

    def pads(
        self, number: int, view: bytes, size: int, cancelled: Collection[str] = ()
    ) -> Iterator[tuple[bool, bytes]]:
        """For each partner, whether its pad is added or subtracted, and the pad. Each number is served once.

        `cancelled` names the members whose message is added to this one before either leaves the process.
        """
        if not self._epoch:
            raise Refused("the server asks for a sum before it has sent the group's nonces")
        if number <= self._number:
            raise Refused(f"the server gives a new request the number {number}, and has used {self._number} already")
        self._number, own, once = number, self.credentials.card, digest(self._epoch, number, view)
        if len(cancelled) == len(self.credentials.group):
            return iter(())
        self._pair_keys = self._pair_keys or self.credentials.pair_keys()
        return (
            (own.public_key < card.public_key, keystream(prf(key, "mask", once), size))
            for card, key in self._pair_keys.items()
            if card.name not in cancelled
        )
