"""Finds where a table starts, how wide it is, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mode

from proxfed.data.readers.cells import is_formatted_number, is_number, is_text
from proxfed.data.readers.grid import Locator
from proxfed.data.readers.records import DelimitedRow
from proxfed.data.schema.categories import clean, fold
from proxfed.data.table import ReadOptions
from proxfed.decoding import quoted
from proxfed.errors import InputError

_NUMBERS_IN_ONE_CELL = re.compile(r"[-+.0-9]++(?:[,;|\s]++[-+.0-9]++)++")


@dataclass(frozen=True)
class TableExtent:
    # The first data rows.
    rows: list[DelimitedRow]
    width: int
    # One per column, empty for a column that the header leaves out; None without a header or `data.columns`.
    names: tuple[str, ...] | None
    # The header's cells, as typed.
    header: list[str] | None = None


def find_layout(locator: Locator, sample: list[DelimitedRow], options: ReadOptions) -> TableExtent:
    """The layout of a table whose first rows are `sample`."""
    rows = [row for row in sample if not row.is_comment]
    header = None
    if rows:
        body = [row for row in rows if any(map(is_number, row.cells))] or rows[1:]
        text_columns = _text_columns(body)
        rows = rows[_start(rows, body, text_columns) :]
        if _is_header(locator, rows, text_columns, options):
            header = rows.pop(0)
    if not rows:
        raise InputError(f"{locator.source} has no data rows; check that it is the right file")
    width = min(mode(len(row.cells) for row in rows), max(row.width for row in rows))
    if header is None and options.columns is None:
        header = _commented_header(sample, rows[0], width)
    if header is not None:
        if len(header.cells) < width:
            problem = f"the header has {len(header.cells)} names, but the rows have {width} cells"
            raise locator.error(header.line, f"{problem}; give every column a name")
        width = max(width, header.width)
        names = checked_names(header.cells[:width], options, partial(locator.error, header.line))
        return TableExtent(rows, width, names, header.cells)
    if options.columns is None:
        return TableExtent(rows, width, None)
    names = tuple(map(clean, options.columns))
    if not width <= len(names) <= max(len(row.cells) for row in rows):
        raise InputError(
            f"data.columns has {len(names)} names, but {locator.source} has {width} columns; name each once"
        )
    if repeated := _repeated(names):
        raise InputError(f"data.columns has {quoted(repeated)} twice; give each column its own name")
    return TableExtent(rows, len(names), names)


def _text_columns(body: list[DelimitedRow]) -> set[int]:
    """The columns that hold mostly words, and so cannot tell a header from a row."""
    # The last rows, because titles and headers with a number in them are among the first.
    last = body[len(body) // 2 :][-20:]
    words = Counter(column for row in last for column, cell in enumerate(row.cells) if is_text(cell))
    numbers = Counter(column for row in last for column, cell in enumerate(row.cells) if is_number(cell))
    return set(words - numbers)


def _misplaced_words(row: DelimitedRow, text_columns: set[int]) -> list[int]:
    return [column for column, cell in enumerate(row.cells) if column not in text_columns and is_text(cell)]


def _start(rows: list[DelimitedRow], body: list[DelimitedRow], text_columns: set[int]) -> int:
    """The position of the header or, without one, of the first data row. What is above it are titles."""
    width = mode(row.width for row in reversed(body or rows))
    most_cells = max(len(row.cells) for row in body[-20:] or rows)
    fallback = None
    for position, row in enumerate(rows):
        short_note = is_text(row.cells[0]) and 2 * row.width <= width
        words = _misplaced_words(row, text_columns)
        if not short_note and not words:
            return position if fallback is None else fallback
        if width <= row.width <= most_cells:
            return position
        # A damaged row must be reported, not passed over as a title.
        if sum(map(is_number, row.cells)) > len(words) or _NUMBERS_IN_ONE_CELL.fullmatch(row.cells[0]):
            return position if fallback is None else fallback
        if sum(bool(cell.strip()) for cell in row.cells) > 1:
            fallback = position
    return fallback or 0


def _is_header(locator: Locator, rows: list[DelimitedRow], text_columns: set[int], options: ReadOptions) -> bool:
    first = rows[0]
    cells = [clean(cell) for cell in first.cells[: first.width]]
    folded = {cell.casefold() for cell in cells if cell}
    if options.columns is not None and folded == {clean(name).casefold() for name in options.columns}:
        return True
    words = [column for column in _misplaced_words(first, text_columns) if not is_formatted_number(cells[column])]
    numbers = sum(map(is_number, cells))
    if len(words) > numbers or (not numbers and all(map(is_text, cells)) and not _recurs(rows)):
        return True
    if options.columns is not None:
        return False
    named = (options.label, options.by, *options.drop, *options.use, *options.row_columns().values())
    keys = [clean(key).casefold() for key in (*named, *dict(options.categories)) if isinstance(key, str)]
    if any(key in folded and is_text(key) for key in keys) and not _recurs(rows):
        return True
    # pandas calls the columns of an array 0, 1, 2, ...
    counting = numbers >= 3 and [cell for cell in cells if is_number(cell)] == [str(n) for n in range(numbers)]
    if counting and (words or not cells[0]):
        return True
    if counting and (numbers >= 5 or any("." in cell for row in rows[1:] for cell in row.cells)):
        remedy = "delete it if it is a header, or else name the columns in data.columns"
        raise locator.error(first.line, f"0, 1, 2, ... may be a header or a row; {remedy}")
    if words:
        problem = f"{quoted(cells[words[0]])} among numbers leaves it unclear whether this line is a header"
        remedy = "if it is, name the label column in data.label; if not, correct the cell or set data.columns"
        raise locator.error(first.line, f"{problem}; {remedy}", words[0])
    return False


def _recurs(rows: list[DelimitedRow]) -> bool:
    """Whether most words of the first row come again in their columns, as values do and names do not."""
    first, *others = rows
    later = {
        (column, fold(cell)) for row in others if row.cells != first.cells for column, cell in enumerate(row.cells)
    }
    words = {(column, fold(cell)) for column, cell in enumerate(first.cells) if is_text(cell)}
    return 2 * len(words & later) > len(words)


def _commented_header(sample: list[DelimitedRow], first_row: DelimitedRow, width: int) -> DelimitedRow | None:
    """The header that `numpy.savetxt` writes: a comment right above the rows, with a name for each column."""
    for row in sample:
        if row.line == first_row.line - 1 and row.is_comment:
            first = row.cells[0].lstrip("# ")
            names = [first, *row.cells[1:]] if len(row.cells) > 1 else first.split()
            if len(names) == width and all(map(is_text, names)):
                return DelimitedRow(row.line, names)
    return None


def checked_names(
    cells: Sequence[str], options: ReadOptions, error: Callable[[str, int | None], InputError]
) -> tuple[str, ...]:
    """The names in a file's header. `error` takes a problem and its column."""
    names = [clean(cell) for cell in cells]
    # What pandas makes of its own nameless index when the file is read and written again.
    if names[0] == "Unnamed: 0":
        names[0] = ""
    if repeated := _repeated(tuple(names)):
        column = names.index(repeated, names.index(repeated) + 1)
        raise error(f"the name {quoted(repeated)} is repeated; rename one of the columns", column)
    if options.columns is None:
        return tuple(names)
    expected = [clean(name) for name in options.columns]
    exact, by_folded = set(expected), {name.casefold(): name for name in expected}
    names = [name if name in exact else by_folded.get(name.casefold(), name) for name in names]
    found = Counter(filter(None, names))
    if different := [*(found - Counter(expected)), *(Counter(expected) - found)]:
        problem = f"the header and data.columns differ in {quoted(different[0])}"
        raise error(f"{problem}; make them agree, or remove data.columns", None)
    return tuple(names)


def _repeated(names: tuple[str, ...]) -> str | None:
    return next((name for name, count in Counter(names).items() if name and count > 1), None)
