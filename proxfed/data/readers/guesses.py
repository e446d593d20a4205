"""Notices where the guess of a column's type may have lost or merged information."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from proxfed.arrays import Floats
from proxfed.data.doubts import Doubt
from proxfed.data.readers.cells import is_number
from proxfed.data.readers.code_pages import is_garbled
from proxfed.data.readers.column import Column
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.rows import RowGrid
from proxfed.data.schema.categories import clean, fold

# Nobody means two things by m and M where the only other value is f.
_ABBREVIATIONS = ({"m", "f", "w", "d", "u"}, {"y", "n", "j", "u"}, {"t", "f"})
_SHORT_WORDS = {"no", "ja", "si", "ok", "na", "on"}
_CODE = re.compile(r"[A-Z]{2,5}")
_MOST_CODES = 30
_MOST_LABEL_CODES = 10
_ROWS_A_CODE = 4


def doubts_about(
    grid: Grid, numeric: Sequence[Column], text: Sequence[Column], label: Column | None, by: Column | None
) -> Iterator[Doubt]:
    """Of the columns whose type the config leaves open."""

    def doubt(kind: str, column: Column) -> Doubt:
        return Doubt(kind, grid.name(column.position) or str(column.position))

    guessed = {column.position for column in (*numeric, label) if column}
    for kind, position in grid.format_doubts:
        if kind == "garbled" or position in guessed:
            yield Doubt(kind, grid.name(position))
    yield from (doubt("zeros", column) for column in numeric if has_codes(column))
    yield from (
        doubt("zeros", column) for column in text if merges_codes(column) and column.position not in grid.categorical
    )
    # One warning of the code page is enough.
    is_unnoticed = grid.guessed and "garbled" not in dict(grid.format_doubts)
    garbled = [column for column in text if is_unnoticed and any(map(is_garbled, column.word_counts))]
    yield from (doubt("garbled text", column) for column in garbled[:1])
    yield from (doubt("case", column) for column in text if twins(column.word_counts))
    yield from (doubt("mark", column) for column in (*text, label, by) if column and has_code_like_a_mark(column))
    if label and (merges_codes(label) or twins(label.word_counts)):
        yield doubt("label", label)
    elif label and label.kind == "numbers" and may_be_codes(label.numbers_or_nan()):
        yield doubt("codes", label)
    if by and twins(by.word_counts):
        yield doubt("site", by)
    if grid.separator == ";" and not any(column.decimal_marks for column in (*numeric, label) if column):
        yield from (doubt("thousands", each) for each in (*numeric, label) if each and "." in each.maybe_thousands)
    if commented_rows(grid):
        yield Doubt("comments", grid.name(0) or "0")


def commented_rows(grid: Grid) -> list[str]:
    """The first cells of some comments that may be rows. Before a number, the sign can only make a comment."""
    if not isinstance(grid, RowGrid) or not grid.commented or any(map(is_number, grid.first_cells(0))):
        return []
    return grid.commented


def merges_codes(column: Column) -> bool:
    """Whether it has both 0117 and 117."""
    values = {float(cell) for cell in column.zero_padded}
    if len(values) < len(column.zero_padded):
        return True
    return bool(values) and int(np.isin(column.numbers_or_nan(), list(values)).sum()) > column.zero_padded.total()


def has_codes(column: Column) -> bool:
    """Leading zeros alone may pad measurements to one width, but those have many values."""
    if not column.zero_padded:
        return False
    numbers = column.numbers_or_nan()
    return merges_codes(column) or len(np.unique(numbers)) <= min(_MOST_CODES, len(numbers) // _ROWS_A_CODE)


def may_be_codes(labels: Floats) -> bool:
    """A few recurring numbers with fractions, other than the halves and quarters of a rating."""
    # Nearly every label fails within its first rows.
    for part in (labels[:200], labels):
        values = np.unique(part[~np.isnan(part)])
        if len(values) > min(_MOST_LABEL_CODES, len(labels) // _ROWS_A_CODE) or not np.any(values % 0.25):
            return False
    return len(values) > 2 and len(np.unique(np.diff(values).round(9))) > 1


def twins(spellings: Iterable[str]) -> list[set[str]]:
    """The sets of spellings that count as one though their case may have a meaning: Aa and aa, not Male and male."""
    groups: dict[str, set[str]] = {}
    for spelling in spellings:
        groups.setdefault(fold(spelling), set()).add(clean(spelling).rstrip(". "))
    values = {value for value in groups if value.isalpha() and len(value) == 1}
    are_abbreviations = any(values <= each for each in _ABBREVIATIONS)
    return [
        group
        for value, group in groups.items()
        if len(group) > 1
        and len({each.casefold() for each in group}) == 1
        and not (value in _SHORT_WORDS or (value in values and are_abbreviations))
        and (not re.search(r"[^\W\d_]{3}", value) or not all(map(_is_usual_case, group)))
    ]


def _is_usual_case(text: str) -> bool:
    return all(word in (word.lower(), word.upper(), word.title()) for word in re.findall(r"[^\W\d_]+", text))


def has_code_like_a_mark(column: Column) -> bool:
    """Whether NA stands among codes such as EU and APAC."""
    return not column.marks.are_listed and column.kind == "text" and is_na_among_codes(column.word_counts)


def is_na_among_codes(counts: Mapping[str, int]) -> bool:
    others = {clean(word) for word in counts} - {""}
    return "NA" in others and all(map(_CODE.fullmatch, others)) and not others & {"YES", "NO", "MALE", "POS", "NEG"}
