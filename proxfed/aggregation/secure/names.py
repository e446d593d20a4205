"""Learns which names the clients have between them, from sums, and so without learning who has which.

Each client adds each of its names, with a checksum, to one of some buckets. A bucket that holds copies of a single name
gives it back when it is divided by their number, as in an invertible Bloom filter (Goodrich and Mitzenmacher, 2011).
"""

from collections.abc import Iterable

import numpy as np

from proxfed.aggregation.secure.keys import digest
from proxfed.arrays import Ints

_LONGEST_BYTES, _CHECK_BYTES = 240, 7
# The count of its names, and then the sum of their bytes.
BUCKET_LENGTH = 1 + _CHECK_BYTES + _LONGEST_BYTES


def name_table(names: Iterable[str], buckets: int) -> Ints:
    table = np.zeros((buckets, BUCKET_LENGTH), np.int64)
    for name in names:
        table[int.from_bytes(digest(name, buckets)) % buckets] += np.frombuffer(_entry(name), np.uint8)
    return table.ravel()


def names_in(table: Ints) -> list[str]:
    """Those that have a bucket to themselves."""
    found = []
    for bucket in table.reshape(-1, BUCKET_LENGTH):
        entry = (bucket // max(bucket[0], 1)).astype(np.uint8).tobytes()
        if entry == _entry(name := entry[1 + _CHECK_BYTES :].rstrip(b"\0").decode(errors="replace")):
            found.append(name)
    return found


def _entry(name: str) -> bytes:
    return b"\1" + digest(name)[:_CHECK_BYTES] + name.encode().ljust(_LONGEST_BYTES, b"\0")
