"""Parses a block of delimited text with Arrow, if it is certain that Python's csv module would find the same rows."""

import csv
import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from proxfed.arrays import Ints
from proxfed.data.readers.arrow_cells import ArrowCells, Bytes
from proxfed.data.readers.records import LAST_ROWS, RowBlock
from proxfed.decoding import TextBlock

_QUOTE, _SPACE, _LINE_FEED = b'" \n'
_LONGEST_PADDING = 200
_OTHER_BLANKS = re.compile(r"[^\S \t\n]")
# The bytes with which white space can start in UTF-8. An empty cell counts as starting with 0.
_MAY_BE_BLANK = np.isin(np.arange(256), [*range(33), 0xC2, 0xE1, 0xE2, 0xE3])


def regular_rows(block: TextBlock, separator: str, width: int, header: list[str] | None) -> RowBlock | None:
    """None for a block with a mistake, a row that is no data, or a rare way of quoting."""
    if width < 2 or block.stop - block.start <= LAST_ROWS or not separator.isascii():
        return None
    has_quotes = b'"' in block.data
    text = _with_single_blanks(block.data) if separator == " " else _without_padding(block.data, separator)
    if text is None or (has_quotes and not _is_simply_quoted(text, separator)):
        return None
    columns = _parsed(text, separator, has_quotes)
    if len(columns) < width or len(columns[0]) <= LAST_ROWS or _has_other_rows(columns, width, header):
        return None
    lines: Sequence[int] = range(block.start, block.stop)
    if len(lines) != len(columns[0]):
        if separator == " ":
            return None
        ends = np.flatnonzero(_are_unquoted(text, np.flatnonzero(text == _LINE_FEED)))
        lines = [block.start, *(block.start + 1 + ends[:-1]).tolist()]
    return RowBlock(lines, len(columns), columns.__getitem__) if len(lines) == len(columns[0]) else None


def _with_single_blanks(data: bytes) -> Bytes | None:
    if any(byte in data for byte in b"\v\f\x1c\x1d\x1e\x1f") or (
        not data.isascii() and _OTHER_BLANKS.search(data.decode())
    ):
        return None
    text = np.frombuffer(data.replace(b"\t", b" "), dtype=np.uint8)
    # The block ends with a line feed, so rolling puts one before its first line.
    for shift in (1, -1):
        neighbours = np.roll(text, shift)
        if (spare := (text == _SPACE) & ((neighbours == _SPACE) | (neighbours == _LINE_FEED))).any():
            text = text[~spare]
    # A line that starts with '#' is one cell here.
    return None if b"#" in data and np.any(text[np.flatnonzero(text == ord("#")) - 1] == _LINE_FEED) else text


def _without_padding(data: bytes, separator: str) -> Bytes | None:
    """Without the spaces at the start of cells."""
    text = np.frombuffer(data, dtype=np.uint8)
    if b" " not in data:
        return text
    spaces = np.flatnonzero(text == _SPACE)
    before = text[spaces - 1]
    if np.any(before == _QUOTE) and re.search(rb'" ++[\n%b]' % re.escape(separator.encode()), data):
        return None
    spaces = spaces[(before == ord(separator)) | (before == _LINE_FEED)]
    if not len(spaces := spaces[_are_unquoted(text, spaces)]):
        return text
    kept = np.full(len(text), True)
    for _ in range(_LONGEST_PADDING):
        kept[spaces] = False
        if not len(spaces := spaces[text[spaces + 1] == _SPACE] + 1):
            return np.asarray(text[kept])
    return None


def _are_unquoted(text: Bytes, positions: Ints) -> NDArray[np.bool_]:
    return np.asarray(np.searchsorted(np.flatnonzero(text == _QUOTE), positions) % 2 == 0)


def _is_simply_quoted(text: Bytes, separator: str) -> bool:
    """Whether every quote starts a cell, ends one, or is doubled inside one."""
    quotes = np.flatnonzero(text == _QUOTE)
    outside = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
    are_borders = (outside == ord(separator)) | (outside == _LINE_FEED) | (outside == _QUOTE)
    return len(quotes) % 2 == 0 and bool(are_borders.all())


def _parsed(text: Bytes, separator: str, has_quotes: bool) -> list[ArrowCells]:
    """No columns if the rows differ in length."""
    start = text[: 1 << 12] if _LINE_FEED in text[: 1 << 12] else text
    first_line = start[: np.argmax(start == _LINE_FEED)]
    count = 1 + np.count_nonzero(_are_unquoted(first_line, np.flatnonzero(first_line == ord(separator))))
    names = list(map(str, range(count)))
    # Arrow's own memory, since a thread of Arrow's that frees Python's as the interpreter ends aborts the process.
    buffer = pa.allocate_buffer(len(text), pa.system_memory_pool())
    np.frombuffer(buffer, dtype=np.uint8)[:] = text
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(buffer),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=has_quotes, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
            pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return []
    return [ArrowCells(each.chunk(0) if each.num_chunks == 1 else each.combine_chunks()) for each in table.columns]


def _has_other_rows(columns: list[ArrowCells], width: int, header: list[str] | None) -> bool:
    """Whether some row may be too long, empty, a comment or the header again."""
    longest = [int(column.lengths.max()) for column in columns]
    if max(longest) > csv.field_size_limit() or any(longest[width:]):
        return True
    first_cells = columns[0].coded().words if np.any(columns[0].first_bytes == ord("#")) else ()
    if any(cell.startswith("#") and cell != "#N/A" for cell in first_cells):
        return True
    if _any_row(columns, lambda _, column: _MAY_BE_BLANK[column.first_bytes]):
        return True
    names = [name.encode() for name in header or ()]
    return len(names) == len(columns) and _any_row(
        columns, lambda at, column: (column.lengths == len(names[at])) & (column.first_bytes == (*names[at], 0)[0])
    )


def _any_row(columns: list[ArrowCells], holds: Callable[[int, ArrowCells], NDArray[np.bool_]]) -> bool:
    """Whether this holds for all cells of some row. The first column nearly always settles that."""
    rows = np.full(len(columns[0]), True)
    for position, column in enumerate(columns):
        rows &= holds(position, column)
        if not rows.any():
            return False
    return True
