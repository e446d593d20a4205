"""What an exchange declares: the named fields that each client contributes, and how each field is reduced."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from proxfed.arrays import Floats, Ints


class Sum(NamedTuple):
    """The sum of vectors of floats. Its bits do not depend on the order of the terms."""

    length: int
    # Terms count down to 64 bits below the largest of their coordinate. With `extended` it is 128 bits, and the total
    # is not rounded: it is several rows, whose exact sum it is.
    extended: bool = False
    # For a network's float32 terms, which `GridSum` adds. The total is float32 too.
    single: bool = False
    # Under secure sums the terms are fixed-point numbers of 128 bits. These, and extended ones, have 256.
    wide: bool = False

    @property
    def limbs(self) -> int:
        return 5 if self.extended else 3


class Count(NamedTuple):
    """The sum of vectors of whole numbers."""

    length: int
    # Under secure sums, a group's sum is taken modulo 2^bits. It can be negative only with 64.
    bits: int = 64


class Words(NamedTuple):
    """Only under secure sums: whole numbers modulo 2^bits. The total is a list, with each whole group's own sum."""

    length: int
    bits: int


class Maximum(NamedTuple):
    """Only under secure sums: the largest of the clients' numbers, which are not negative. It is rounded up."""


class PerClient(NamedTuple):
    """No reduction: the server gets each client's entry, in client order, and its memory grows with their number."""


class Sparse(NamedTuple):
    """Terms of a `Sum` or a `Count` that are zero at all other coordinates. One value stands for all."""

    coordinates: Ints
    values: Floats | int


Reduction: TypeAlias = Sum | Count | Words | Maximum | PerClient
Reductions: TypeAlias = Mapping[str, Reduction]
# For each field, the terms of some clients: a row or an entry for each of them, or one `Sparse` for them all.
Contribution: TypeAlias = Mapping[str, Any]


class Aggregation(NamedTuple):
    """Both ends hold this, so whichever of them has a client's reply can add it."""

    fields: Reductions
    # From some clients' numbers and their replies.
    contribution: Callable[[list[int], Any], Contribution]
    # The fields of a client's group, if the lengths or widths of their `Words` differ by group.
    fields_of: Callable[[int], Reductions] | None = None

    def group_fields(self, client: int) -> Reductions:
        return self.fields_of(client) if self.fields_of else self.fields


@dataclass(frozen=True)
class Total:
    # Those who contributed, in ascending order.
    clients: Ints
    fields: Mapping[str, Any]
    # Under secure sums: the members of each group that is in it, and the mean of their local steps, rounded up.
    groups: Sequence[Ints] = ()
    local_steps: int = 0

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    @property
    def count(self) -> int:
        return len(self.clients)

    def mean(self, name: str) -> Floats:
        mean: Floats = self.fields[name] / self.count
        return mean


NO_REPLY = Aggregation({}, lambda clients, replies: {})
EACH_REPLY = Aggregation({"reply": PerClient()}, lambda clients, replies: {"reply": replies})
