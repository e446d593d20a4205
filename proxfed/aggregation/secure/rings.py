"""The rings in which masked values are added: whole numbers modulo a power of two.

An element is an array that NumPy adds and subtracts as it is. It is reduced only when it is packed or read.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Buffer, Floats, Ints
from proxfed.compiling import compiled

Element: TypeAlias = NDArray[Any]
_LIMB_BITS = 32
_LIMB = np.dtype("<u4")


@dataclass(frozen=True)
class WordRing:
    """Vectors of words of up to 64 bits, which are packed without gaps."""

    length: int
    bits: int

    def __post_init__(self) -> None:
        if not 1 <= self.bits <= 64:
            raise ValueError(f"a word cannot have {self.bits} bits")

    @property
    def size(self) -> int:
        """Of a packed element, in bytes."""
        return -(-self.length * self.bits // 8)

    @property
    def pad_size(self) -> int:
        """The random bytes that make a uniform element."""
        return self.length * self._word.itemsize

    def zero(self) -> Element:
        return np.zeros(self.length, self._word)

    def pad(self, random: Buffer) -> Element:
        return np.frombuffer(random, self._word)

    def from_whole(self, rows: NDArray[np.integer[Any]]) -> Element:
        """The sum of these rows."""
        return np.asarray(np.sum(rows.astype(self._word, copy=False), axis=0, dtype=self._word))

    def whole(self, element: Element) -> NDArray[np.uint64]:
        return element.astype(np.uint64) & np.uint64(2**self.bits - 1)

    def pack(self, element: Element) -> bytes:
        if self.bits == 8 * self._word.itemsize:
            return element.tobytes()
        return _packed(element.astype(np.uint64), self.bits).tobytes()[: self.size]

    def unpack(self, data: Buffer) -> Element:
        if self.bits == 8 * self._word.itemsize:
            return np.frombuffer(data, self._word)
        blocks = np.zeros(self.size // 8 + 2, "<u8")
        blocks.view(np.uint8)[: self.size] = np.frombuffer(data, np.uint8)
        return _unpacked(blocks, self.length, self.bits).astype(self._word)

    @cached_property
    def _word(self) -> np.dtype[Any]:
        """The shortest type that holds a word. It wraps around at a multiple of the ring's size."""
        return np.dtype(f"<u{1 << ((self.bits - 1) // 8).bit_length()}")


@dataclass(frozen=True)
class FixedPointRing:
    """Vectors of signed numbers of 128 or 256 bits, half of which follow the point.

    An element has a row for each number, with its limbs of 32 bits, lowest first. Each limb has 64 bits of room, so the
    carries can wait.
    """

    length: int
    bits: int

    @property
    def size(self) -> int:
        return self.length * self.bits // 8

    pad_size = size

    def zero(self) -> Element:
        return np.zeros((self.length, self.bits // _LIMB_BITS), np.int64)

    def pad(self, random: Buffer) -> Element:
        return np.frombuffer(random, _LIMB).reshape(self.length, self.bits // _LIMB_BITS)

    unpack = pad

    def holds(self, rows: Floats, senders: int) -> bool:
        """Whether so many senders can each add such rows without an overflow."""
        return bool(np.all(np.sum(np.abs(rows), axis=0, dtype=np.float64) < 2.0 ** (self.bits // 2 - 2) / senders))

    def from_floats(self, rows: Floats) -> Element:
        """The exact sum of these rows, once each is rounded to the ring's unit."""
        units = np.rint(np.ldexp(np.asarray(rows, np.float64), self.bits // 2))[..., None]
        limbs = np.fmod(np.trunc(np.ldexp(units, -self._limb_exponents)), 2.0**_LIMB_BITS)
        return np.asarray(np.sum(limbs.astype(np.int64), axis=0))

    def signed(self, element: Element) -> Element:
        """Reduced, with the sign in the highest limb. Such elements can be added further, beyond the ring's range."""
        limbs = _carried(element)
        limbs[:, -1] = limbs[:, -1].astype(np.int32)
        return limbs

    def expansion(self, signed: Element) -> Floats:
        """Rows of floats, lowest first, whose exact sum is the value. All have its sign, so that none cancel."""
        signs = np.where(_carried(signed)[:, -1:] < 0, -1, 1)
        return np.asarray(np.ldexp(signs * _carried(signs * signed), self._limb_exponents - self.bits // 2).T)

    def pack(self, element: Element) -> bytes:
        return _carried(element).astype(_LIMB).tobytes()

    @property
    def _limb_exponents(self) -> Ints:
        return np.arange(0, self.bits, _LIMB_BITS)


Ring: TypeAlias = WordRing | FixedPointRing


@compiled
def _packed(words: NDArray[np.uint64], bits: int) -> NDArray[np.uint64]:
    """The low bits of each word, end to end, in blocks of 64. A shift is made in two, since one by 64 is undefined."""
    blocks, one = np.zeros(len(words) * bits // 64 + 2, np.uint64), np.uint64(1)
    for place in range(len(words)):
        word = words[place] & ((one << np.uint64(bits)) - one)
        block, shift = np.uint64(place * bits >> 6), np.uint64(place * bits & 63)
        blocks[block] |= word << shift
        blocks[block + one] |= word >> one >> (np.uint64(63) - shift)
    return blocks


@compiled
def _unpacked(blocks: NDArray[np.uint64], length: int, bits: int) -> NDArray[np.uint64]:
    words, one = np.empty(length, np.uint64), np.uint64(1)
    for place in range(length):
        block, shift = np.uint64(place * bits >> 6), np.uint64(place * bits & 63)
        word = blocks[block] >> shift | blocks[block + one] << one << (np.uint64(63) - shift)
        words[place] = word & ((one << np.uint64(bits)) - one)
    return words


def _carried(element: Element) -> Element:
    """The same numbers, with all limbs but the highest between 0 and 2^32."""
    limbs = element.astype(np.int64)
    for place in range(limbs.shape[1] - 1):
        limbs[:, place + 1] += limbs[:, place] >> _LIMB_BITS
    limbs[:, :-1] &= 2**_LIMB_BITS - 1
    return limbs
