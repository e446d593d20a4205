"""A few numbers of very different sizes, such as mixing weights. Each is a short float of its own."""

import numpy as np

from proxfed.arrays import Floats

# One byte: zero, and 127 magnitudes of either sign from 2^-11 to 28, eight to an octave. The last byte is not a number.
_MAGNITUDES = np.ldexp(1 + np.arange(127) % 8 / 8, np.arange(127) // 8 - 11)
_BYTE_VALUES = np.concatenate([-_MAGNITUDES[::-1], [0.0], _MAGNITUDES, [np.nan]])
_BYTE_BORDERS = (_BYTE_VALUES[:-2] + _BYTE_VALUES[1:-1]) / 2


def width(bits: int) -> int:
    """The bytes of one number on a wire of this precision."""
    return 1 if bits <= 6 else 2 if bits <= 16 else bits // 8


def encode(values: Floats, bits: int) -> bytes:
    if width(bits) == 1:
        return np.searchsorted(_BYTE_BORDERS, values).astype(np.uint8).tobytes()
    kind = np.dtype(f"<f{width(bits)}")
    largest = float(np.finfo(kind).max)
    return bytes(np.clip(values, -largest, largest).astype(kind).tobytes())


def decode(data: bytes, bits: int) -> Floats:
    if width(bits) == 1:
        return np.asarray(_BYTE_VALUES[np.frombuffer(data, np.uint8)])
    return np.frombuffer(data, f"<f{width(bits)}").astype(np.float64)


def nearest(value: float, bits: int) -> float:
    """The closest number that crosses the wire unchanged."""
    return float(decode(encode(np.array([value]), bits), bits)[0])
