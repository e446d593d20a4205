"""The compiled parser of LIBSVM rows. It takes the usual forms, and leaves any other block to the patterns."""

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats, Ints
from proxfed.compiling import compiled
from proxfed.decoding import TextBlock

Bytes = NDArray[np.uint8]
Places = NDArray[np.int32]

_ZERO, _NINE, _POINT, _PLUS, _MINUS, _COLON, _HASH, _SPACE, _TAB, _LINE_FEED, _E, _Q, _I, _D = b"09.+-:# \t\neqid"
_LOWER_CASE = 0x20
# These and whole numbers up to 2^53 are exact, so one product or quotient is correctly rounded (Clinger, 1990).
_POWERS = np.array([float(10**power) for power in range(23)])
_LARGEST_EXACT = 2**53


def parse_block(
    block: TextBlock, most_index: int, needs_labels: bool
) -> tuple[Floats, Ints, Places, Places, Floats] | None:
    """The labels, their lines, where each row's entries start, and the entries' indices and values."""
    text, most_rows = np.frombuffer(block.data, dtype=np.uint8), block.stop - block.start
    most_numbers = most_rows + np.count_nonzero(text == _COLON)
    # The labels come first, and the entries' values from `most_rows` on.
    numbers, indices = np.empty(most_numbers), np.empty(most_numbers, dtype=np.int32)
    lines, row_starts = np.empty(most_rows, dtype=np.int64), np.zeros(most_rows + 1, dtype=np.int32)
    # Of each number with too many digits for the kernel: its place in `numbers`, and its start and end in the text.
    long = np.empty((most_numbers, 3), dtype=np.int32)
    rows, count = _parse(text, most_index, needs_labels, numbers, indices, lines, row_starts, long)
    if rows < 0:
        return None
    if count:
        numbers[long[:count, 0]] = _long_numbers(text, long[:count])
    entries = row_starts[rows]
    values = numbers[most_rows : most_rows + entries]
    return numbers[:rows], lines[:rows] + block.start, row_starts[: rows + 1], indices[:entries], values


def _long_numbers(text: Bytes, long: Places) -> Floats:
    import pyarrow as pa

    from proxfed.data.readers.arrow_cells import parsed_floats

    # Every other string is the text between two numbers, and counts as null.
    borders, are_valid = np.ascontiguousarray(long[:, 1:]), np.full(len(long) // 4 + 1, 0b01010101, dtype=np.uint8)
    buffers = [pa.py_buffer(each) for each in (are_valid, borders.ravel(), text)]
    return parsed_floats(pa.Array.from_buffers(pa.string(), borders.size - 1, buffers))[::2]


@compiled
def _parse(
    text: Bytes,
    most_index: int,
    needs_labels: bool,
    numbers: Floats,
    indices: Places,
    lines: Ints,
    row_starts: Places,
    long: Places,
) -> tuple[int, int]:
    """How many rows and long numbers there are, or -1 rows. The text ends with a line feed, which stops every scan."""
    at = rows = entries = count = 0
    for line in range(len(lines)):
        words, may_have_qid = 0, True
        while True:
            while text[at] == _SPACE or text[at] == _TAB:
                at += 1
            if text[at] in (_LINE_FEED, _HASH):
                break
            start, index = at, 0
            while _ZERO <= text[at] <= _NINE:
                index, at = min(10 * index + (text[at] - _ZERO), most_index + 1), at + 1
            is_entry = at > start and text[at] == _COLON
            is_qid = text[start] == _Q and text[at + 1] == _I and text[at + 2] == _D and text[at + 3] == _COLON
            is_label = not (is_entry or is_qid)
            if (words and is_label) or (needs_labels and not words and not is_label) or (is_qid and not may_have_qid):
                return -1, 0
            if not words:
                numbers[rows] = np.nan
            words, may_have_qid = words + 1, is_label
            if is_qid:
                start = at = at + 4
                while _ZERO <= text[at] <= _NINE:
                    at += 1
            else:
                start, place = (start, rows) if is_label else (at + 1, len(lines) + entries)
                numbers[place], at = _number(text, start)
                if np.isnan(numbers[place]):
                    long[count, 0], long[count, 1], long[count, 2] = place, start + (text[start] == _PLUS), at
                    count += 1
                if is_entry:
                    indices[entries] = index
                    entries += 1
            if at == start or not (text[at] == _SPACE or text[at] == _LINE_FEED or text[at] in (_TAB, _HASH)):
                return -1, 0
        while text[at] != _LINE_FEED:
            at += 1
        at += 1
        if words:
            lines[rows], row_starts[rows + 1] = line, entries
            rows += 1
    return rows, count


@compiled
def _number(text: Bytes, start: int) -> tuple[float, int]:
    """The value, or NaN if it needs more than one rounding; and its end, which is `start` if there is no number."""
    at = start + (text[start] == _MINUS or text[start] == _PLUS)
    whole = digits = power = 0
    has_point = False
    while True:
        if _ZERO <= text[at] <= _NINE:
            whole = min(10 * whole + (text[at] - _ZERO), _LARGEST_EXACT + 1)
            digits, power = digits + 1, power - has_point
        elif text[at] == _POINT and not has_point:
            has_point = True
        else:
            break
        at += 1
    if not digits:
        return 0.0, start
    if text[at] | _LOWER_CASE == _E:
        sign = -1 if text[at + 1] == _MINUS else 1
        at += 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
        if not _ZERO <= text[at] <= _NINE:
            return 0.0, start
        exponent = 0
        while _ZERO <= text[at] <= _NINE:
            exponent, at = min(10 * exponent + (text[at] - _ZERO), _LARGEST_EXACT), at + 1
        power += sign * exponent
    if whole > _LARGEST_EXACT or abs(power) >= len(_POWERS):
        return np.nan, at
    value = whole * _POWERS[power] if power >= 0 else whole / _POWERS[-power]
    return -value if text[start] == _MINUS else value, at
