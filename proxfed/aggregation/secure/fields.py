"""The masked form of each kind of field: its ring, how a client's terms enter that, and what the groups' sums mean."""

import secrets
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from proxfed.aggregation.reductions import Count, Maximum, Reduction, Sparse, Sum, Words
from proxfed.aggregation.secure.rings import Element, FixedPointRing, Ring, WordRing

# A maximum is rounded up to one of these, by at most 9%.
LEVELS = 2.0 ** (np.arange(-512, 512) / 8)


class MaskedField(Protocol):
    @property
    def ring(self) -> Ring: ...

    def encode(self, terms: Any, senders: int) -> Element | None:
        """One client's terms, in a group of so many. None if the ring cannot hold them."""

    def decode(self, sums: Sequence[Element], is_whole: bool) -> Any:
        """The total of these groups' sums. Unless it `is_whole`, some client's terms were beyond their rings."""


class _Sum:
    def __init__(self, field: Sum) -> None:
        self._field, self.ring = field, FixedPointRing(field.length, 256 if field.wide or field.extended else 128)

    def encode(self, terms: Any, senders: int) -> Element | None:
        rows = _rows(terms, self.ring.length, np.float64)
        return self.ring.from_floats(rows) if self.ring.holds(rows, senders) else None

    def decode(self, sums: Sequence[Element], is_whole: bool) -> Any:
        rows = self.ring.expansion(sum(map(self.ring.signed, sums), self.ring.zero()))
        if not is_whole:
            rows = np.full_like(rows, np.nan)
        if self._field.extended:
            return rows
        return np.asarray(sum(rows), np.float32 if self._field.single else np.float64)


class _Words:
    def __init__(self, field: Words | Count) -> None:
        self.ring = WordRing(field.length, field.bits)

    def encode(self, terms: Any, senders: int) -> Element | None:
        return self.ring.from_whole(_rows(terms, self.ring.length, np.int64))

    def decode(self, sums: Sequence[Element], is_whole: bool) -> Any:
        return list(map(self.ring.whole, sums))


class _Count(_Words):
    def decode(self, sums: Sequence[Element], is_whole: bool) -> Any:
        return sum(super().decode(sums, is_whole), np.zeros(self.ring.length, np.uint64)).astype(np.int64)


class _Maximum:
    """A random word at each level that the client exceeds. Their sum is random too, however many clients do."""

    def __init__(self, field: Maximum) -> None:
        self.ring = WordRing(len(LEVELS), 64)

    def encode(self, terms: Any, senders: int) -> Element | None:
        if not (value := np.max(terms)) <= LEVELS[-1]:
            return None
        return np.asarray(self.ring.pad(secrets.token_bytes(self.ring.pad_size)) * (value > LEVELS))

    def decode(self, sums: Sequence[Element], is_whole: bool) -> Any:
        exceeded = max((int(np.flatnonzero(each).max(initial=-1)) + 1 for each in sums), default=0)
        if not is_whole or exceeded == len(LEVELS):
            return np.nan
        return float(LEVELS[exceeded]) if exceeded else 0.0


_MASKED: dict[type, Any] = {Sum: _Sum, Count: _Count, Words: _Words, Maximum: _Maximum}


def has_masked_form(field: Reduction) -> bool:
    return type(field) in _MASKED


def masked_field(field: Reduction) -> MaskedField:
    masked: MaskedField = _MASKED[type(field)](field)
    return masked


def _rows(terms: Any, length: int, dtype: type) -> Any:
    if isinstance(terms, Sparse):
        rows: Any = np.zeros((1, length), dtype)
        np.add.at(rows[0], terms.coordinates.ravel(), np.ravel(terms.values))
        return rows
    if (rows := np.asarray(terms)).shape[1:] != (length,):
        raise ValueError(f"the terms have the shape {rows.shape}, and their field {length} values")
    return rows
