"""The sum of some members of one group, as a worker makes it and the server completes it.

A message is each declared field, packed in its ring, and then two words of 32 bits. In the first, a client puts 1 if a
ring could not hold its terms, and otherwise 0. So a sum above the size of the group shows that pads did not cancel. The
second has the client's local steps.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import Contribution, Reductions, Total, Words
from proxfed.aggregation.secure.fields import masked_field
from proxfed.aggregation.secure.rings import WordRing
from proxfed.arrays import NOBODY, Buffer, Ints

_TRAILER = WordRing(2, 32)
_BEYOND_THE_RING, _LOCAL_STEPS = range(_TRAILER.length)


def masked_size(fields: Reductions) -> int:
    """Of one message, in bytes."""
    return sum(masked_field(field).ring.size for field in fields.values()) + _TRAILER.size


class GroupSum:
    def __init__(self, fields: Reductions, members: int) -> None:
        """`members` counts the whole group."""
        self._members, self._fields = members, {name: masked_field(field) for name, field in fields.items()}
        self._rings = [*(field.ring for field in self._fields.values()), _TRAILER]
        self._elements = [ring.zero() for ring in self._rings]
        self.size, self.pad_size = sum(ring.size for ring in self._rings), sum(ring.pad_size for ring in self._rings)

    def add_terms(self, contribution: Contribution) -> None:
        """Of one client. If it refused terms that are too large, the server could search for them by its requests."""
        terms = [field.encode(contribution[name], self._members) for name, field in self._fields.items()]
        for element, term in zip(self._elements, terms, strict=False):
            if term is not None:
                element += term
        self._elements[-1][_BEYOND_THE_RING] += any(term is None for term in terms)

    def add_local_steps(self, steps: int) -> None:
        """Of one client."""
        self._elements[-1][_LOCAL_STEPS] += min(steps, (2**_TRAILER.bits - 1) // self._members)

    def add_pads(self, pads: Iterable[tuple[bool, bytes]]) -> None:
        for is_added, random in pads:
            rest = memoryview(random)
            for ring, element in zip(self._rings, self._elements, strict=True):
                (np.add if is_added else np.subtract)(element, ring.pad(rest[: ring.pad_size]), out=element)
                rest = rest[ring.pad_size :]

    def pack(self) -> bytes:
        return b"".join(ring.pack(element) for ring, element in zip(self._rings, self._elements, strict=True))

    def add_message(self, message: Buffer) -> None:
        """It has `size` bytes."""
        rest = memoryview(message)
        for ring, element in zip(self._rings, self._elements, strict=True):
            element += ring.unpack(rest[: ring.size])
            rest = rest[ring.size :]

    @property
    def has_pads_left(self) -> bool:
        """Once all members are in. It misses them with a chance of about `members` in 2^32."""
        return int(self._elements[-1][_BEYOND_THE_RING]) > self._members

    @staticmethod
    def total(fields: Reductions, groups: Sequence[Ints], sums: Sequence["GroupSum"]) -> Total:
        """Of these whole groups, each with its members and its sum."""
        beyond, steps = sum((_TRAILER.whole(each._elements[-1]) for each in sums), np.zeros(2, np.uint64)).tolist()
        totals: dict[str, Any] = {}
        for place, (name, field) in enumerate(fields.items()):
            if isinstance(field, Words):
                # Their length and width may differ by group.
                totals[name] = [each._fields[name].decode([each._elements[place]], True)[0] for each in sums]
            else:
                totals[name] = masked_field(field).decode([each._elements[place] for each in sums], not beyond)
        clients = np.sort(np.concatenate([NOBODY, *groups]))
        return Total(clients, totals, groups, -(-steps // max(len(clients), 1)))
