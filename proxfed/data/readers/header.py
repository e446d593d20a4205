"""Finds where a table starts, how wide it is, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mode

from proxfed.data.key_values import MOST_LINES_ABOVE
from proxfed.data.readers.cells import is_formatted_number, is_number, is_text
from proxfed.data.readers.grid import Locator
from proxfed.data.readers.header_signs import (
    columns_of_words,
    has_lone_word,
    is_heading,
    misplaced_words,
    numbers_are_names,
    recurs,
)
from proxfed.data.readers.records import DelimitedRow
from proxfed.data.schema.categories import clean, is_named_like_an_id
from proxfed.data.table import ReadOptions
from proxfed.decoding import quoted
from proxfed.errors import InputError

SAMPLE_ROWS = 100
_MOST_HEADINGS = 3
_NUMBERS_IN_ONE_CELL = re.compile(r"[-+.0-9]++(?:[,;|\s]++[-+.0-9]++)++")


@dataclass(frozen=True)
class TableExtent:
    # The first rows below the header.
    rows: list[DelimitedRow]
    width: int
    # One per column, empty for a column that the header leaves out; None without a header or `data.columns`.
    names: tuple[str, ...] | None
    # As typed.
    header: DelimitedRow | None = None
    # How many of the rows are further names or units.
    headings: int = 0


def is_comment(row: DelimitedRow, options: ReadOptions) -> bool:
    return row.is_comment and (options.comments is not False or row.width == 1)


def find_layout(locator: Locator, source: Iterator[DelimitedRow], options: ReadOptions) -> TableExtent:
    rows, comments, place = _first_rows(source, options)
    if place is not None and _may_be_the_header(rows, place, options):
        header, rows = rows[place], rows[place + 1 :]
        header = _uncommented(header) if is_comment(header, options) else header
    elif options.header is not None and options.purpose == "training":
        wanted = f"{locator.unit} {options.header}" if isinstance(options.header, int) else quoted(options.header)
        raise InputError(f"data.header: {locator.source} has no header with {wanted}; correct the key, or remove it")
    else:
        # The files of other sites, and new ones, need not be laid out as the one for which the key was written.
        rows = [row for row in rows if not is_comment(row, options)][:SAMPLE_ROWS]
        found, rows = _found_header(locator, rows, options)
        return _extent(locator, found, rows, comments, options)
    return _extent(locator, header, rows, comments, options)


def _first_rows(
    source: Iterator[DelimitedRow], options: ReadOptions
) -> tuple[list[DelimitedRow], dict[int, DelimitedRow], int | None]:
    """The rows, the comments above any of them by their line, and the place of the row that `data.header` names."""
    rows: list[DelimitedRow] = []
    comments, comment, place = {}, None, None
    for row in (row for row in source if not row.is_empty):
        is_sought = place is None and options.header is not None and row.line <= MOST_LINES_ABOVE
        if is_sought and (row.line == options.header or (row.width > 1 and _named_in(row, [options.header]))):
            place = len(rows) if row.line == options.header or not is_comment(row, options) else None
        if is_comment(row, options) and place != len(rows):
            comment = row
            continue
        if comment:
            comments[comment.line], comment = comment, None
        rows.append(row)
        if len(rows) >= (place or 0) + SAMPLE_ROWS and not is_sought:
            break
    return rows, comments | ({comment.line: comment} if comment else {}), place


def _may_be_the_header(rows: list[DelimitedRow], place: int, options: ReadOptions) -> bool:
    """A site sends the header's cells to the server, which must not get a row of data by asking for it."""
    row, below = rows[place], rows[place + 1 :]
    if options.purpose == "training":
        return True
    if options.purpose == "prediction":
        return _has_the_models_names(row, options)
    if not below or (isinstance(options.label, str) and not _named_in(row, [options.label])):
        return False
    # Among rows of data, even one without any number is data.
    above = [each for each in rows[:place] if len(each.cells) == len(below[0].cells) and 2 * each.width > row.width]
    if len(above) > _MOST_HEADINGS and sum(map(is_number, above[-1].cells)) > 1:
        return False
    return is_heading(row, below) or (not above and numbers_are_names(row, below))


def _has_the_models_names(row: DelimitedRow, options: ReadOptions) -> bool:
    names = [name for name in options.drop if isinstance(name, str)]
    return options.purpose == "prediction" and 0 < len(names) == _named_in(row, names)


def _found_header(
    locator: Locator, rows: list[DelimitedRow], options: ReadOptions
) -> tuple[DelimitedRow | None, list[DelimitedRow]]:
    """And the rows below it. Of several rows of names, it is the one with those of the config, or else the fullest."""
    if not rows:
        return None, rows
    body = [row for row in rows if any(map(is_number, row.cells))] or rows[1:]
    text_columns = columns_of_words(body)
    rows = rows[_start(rows, body, text_columns) :]
    if not _is_header(locator, rows, text_columns, options):
        return None, rows
    keys = [*_keys(options), *(options.columns or ())]
    merits = [
        (_named_in(row, keys), sum(bool(cell.strip()) for cell in row.cells[1:]))
        for row in rows[: 1 + _headings(rows[1:])]
    ]
    place = merits.index(max(merits))
    return rows[place], rows[place + 1 :]


def _headings(rows: list[DelimitedRow]) -> int:
    count = 0
    while count < min(_MOST_HEADINGS, len(rows) - 1) and is_heading(rows[count], rows[count + 1 :]):
        count += 1
    return count


def _keys(options: ReadOptions) -> list[str | int | None]:
    named = (*options.drop, *options.use, *options.row_columns().values(), *dict(options.categories))
    return [options.label, options.by, *named]


def _named_in(row: DelimitedRow, keys: Sequence[str | int | None]) -> int:
    names = [clean(key).casefold() for key in keys if isinstance(key, str)]
    cells = {clean(cell).casefold() for cell in row.cells} if names else set()
    return sum(name in cells for name in names)


def _extent(
    locator: Locator,
    header: DelimitedRow | None,
    rows: list[DelimitedRow],
    comments: dict[int, DelimitedRow],
    options: ReadOptions,
) -> TableExtent:
    if not rows:
        remedy = ", or if its rows start with '# ', set data.comments: false" * bool(comments)
        raise InputError(f"{locator.source} has no data rows; check that it is the right file{remedy}")
    width = min(mode(len(row.cells) for row in rows), max(row.width for row in rows))
    if header is None and options.columns is None:
        header = _commented_header(comments.get(rows[0].line - 1), width)
    if header is not None:
        cells = ["", *header.cells] if _has_row_names(header, rows, width) else header.cells
        if len(cells) < width:
            problem = f"the header has {len(cells)} names, but the rows have {width} cells"
            remedy = f"give every column a name, or the header's {locator.unit} in data.header"
            raise locator.error(header.line, f"{problem}; {remedy}")
        width = max(width, DelimitedRow(header.line, cells).width)
        names = checked_names(cells[:width], options, partial(locator.error, header.line))
        return TableExtent(rows, width, names, header, _headings(rows))
    if options.columns is None:
        if options.header is not None and options.purpose != "prediction":
            remedy = "if it has one, list its names in data.columns"
            raise InputError(f"data.header: no row of {locator.source} there is unlike its data; {remedy}")
        return TableExtent(rows, width, None)
    names = tuple(map(clean, options.columns))
    if not width <= len(names) <= max(len(row.cells) for row in rows):
        raise InputError(
            f"data.columns has {len(names)} names, but {locator.source} has {width} columns; name each once"
        )
    if repeated := next((name for name, count in Counter(names).items() if name and count > 1), None):
        raise InputError(f"data.columns has {quoted(repeated)} twice; give each column its own name")
    return TableExtent(rows, len(names), names)


def _has_row_names(header: DelimitedRow, rows: list[DelimitedRow], width: int) -> bool:
    """R's write.table names each row, and leaves that column out of the header."""
    names = [row.cells[0].strip() for row in rows]
    if len(header.cells) != width - 1 or len(set(names)) < len(names) or is_named_like_an_id(header.cells[0]):
        return False
    if all(map(str.isdecimal, names)):
        # Or else it is the last name that is lacking, and these are measurements that happen to differ.
        return len(names) >= SAMPLE_ROWS // 2 or names == sorted(names, key=lambda n: (len(n), n))
    return all(map(is_text, names))


def _start(rows: list[DelimitedRow], body: list[DelimitedRow], text_columns: set[int]) -> int:
    """The position of the header or, without one, of the first data row. What is above it are titles."""
    width = mode(row.width for row in reversed(body or rows))
    most_cells = max(len(row.cells) for row in body[-20:] or rows)
    fallback = None
    for position, row in enumerate(rows):
        short_note = is_text(row.cells[0]) and 2 * row.width <= width
        words = misplaced_words(row, text_columns)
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
    words = [column for column in misplaced_words(first, text_columns) if not is_formatted_number(cells[column])]
    numbers = sum(map(is_number, cells))
    if len(words) > numbers or (not numbers and all(map(is_text, cells)) and not recurs(rows)):
        return True
    if options.columns is not None:
        return False
    if _named_in(first, [key for key in _keys(options) if is_text(str(key))]) and not recurs(rows):
        return True
    if _has_the_models_names(first, options):
        return True
    # pandas calls the columns of an array 0, 1, 2, ...
    counting = numbers >= 3 and [cell for cell in cells if is_number(cell)] == [str(n) for n in range(numbers)]
    are_names = numbers_are_names(first, rows[1:])
    if (counting or are_names) and (words or not cells[0] or (are_names and has_lone_word(first, rows[1:]))):
        return True
    if are_names or (counting and (numbers >= 5 or any("." in cell for row in rows[1:] for cell in row.cells))):
        remedy = f"if it is a header, set data.header: {first.line}, and else name the columns in data.columns"
        start = ", ".join(list(filter(is_number, cells))[:3])
        raise locator.error(first.line, f"{start}, ... may be a header or a row; {remedy}")
    if words:
        problem = f"{quoted(cells[words[0]])} among numbers leaves it unclear whether this line is a header"
        remedy = f"if it is, name the label column in data.label, or set data.header: {first.line}"
        raise locator.error(first.line, f"{problem}; {remedy}; if not, correct the cell or set data.columns", words[0])
    return False


def _commented_header(comment: DelimitedRow | None, width: int) -> DelimitedRow | None:
    """The header that `numpy.savetxt` writes: a comment right above the rows, with a name for each column."""
    row = comment and _uncommented(comment)
    return row if row and len(row.cells) == width and all(map(is_text, row.cells)) else None


def _uncommented(row: DelimitedRow) -> DelimitedRow:
    first = row.cells[0].lstrip("# ")
    return DelimitedRow(row.line, [first, *row.cells[1:]] if len(row.cells) > 1 else first.split())


def checked_names(
    cells: Sequence[str], options: ReadOptions, error: Callable[[str, int | None], InputError]
) -> tuple[str, ...]:
    """The names in a file's header. `error` takes a problem and its column."""
    names = [clean(cell) for cell in cells]
    # What pandas makes of its own nameless index when the file is read and written again.
    if names[0] == "Unnamed: 0":
        names[0] = ""
    # A column that is dropped by its position leaves a repeated name to the other.
    counts = Counter(names)
    names = ["" if counts[name] > 1 and column in options.drop else name for column, name in enumerate(names)]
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
