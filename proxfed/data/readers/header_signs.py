"""What tells a row of names or units from the rows of data below it."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from proxfed.data.readers.cells import as_number, is_formatted_number, is_missing, is_number, is_text
from proxfed.data.readers.records import DelimitedRow
from proxfed.data.schema.categories import fold

_LEAST_ROWS = 5
_ROWS_A_VALUE = 4
_YEARS = frozenset(range(1900, 2100))


def columns_of_words(body: Sequence[DelimitedRow]) -> set[int]:
    """The columns that hold mostly words, and so cannot tell a header from a row."""
    # The last rows, because titles and headers with a number in them are among the first.
    last = body[len(body) // 2 :][-20:]
    words = Counter(column for row in last for column, cell in enumerate(row.cells) if is_text(cell))
    numbers = Counter(column for row in last for column, cell in enumerate(row.cells) if is_number(cell))
    return set(words - numbers)


def misplaced_words(row: DelimitedRow, text_columns: set[int]) -> list[int]:
    """A point alone is how SAS and Stata write a missing number."""
    words = (column for column, cell in enumerate(row.cells) if is_text(cell) and cell.strip() != ".")
    return [column for column in words if column not in text_columns]


def recurs(rows: Sequence[DelimitedRow]) -> bool:
    """Whether most words of the first row come again in their columns, as values do and names do not."""
    first, *others = rows
    later = {
        (column, fold(cell)) for row in others if row.cells != first.cells for column, cell in enumerate(row.cells)
    }
    words = {(column, fold(cell)) for column, cell in enumerate(first.cells) if is_text(cell)}
    return 2 * len(words & later) > len(words)


def is_heading(row: DelimitedRow, below: Sequence[DelimitedRow]) -> bool:
    """Whether it has years, or words of its own, where the rows below have other numbers or a few other values.

    The server is told a header's cells, so a row of data must not pass.
    """
    if _are_years(row, below) and any(map(is_text, row.cells)) and not recurs([row, *below]):
        return True
    filled = [column for column, cell in enumerate(row.cells) if not is_missing(cell)]
    if any(is_number(row.cells[column]) or is_formatted_number(row.cells[column]) for column in filled):
        return False
    columns = {column: _cells_below(row, below, column) for column in filled}
    if any(fold(row.cells[column]) in map(fold, cells) for column, cells in columns.items()):
        return False
    for column, cells in columns.items():
        is_a_name = any(each.isalpha() or each == "%" for each in row.cells[column])
        if is_a_name and 2 * sum(map(is_number, cells)) > len(cells):
            return True
    return sum(map(_are_few_values, columns.values())) >= 2 and not any(map(is_number, below[0].cells))


def has_lone_word(row: DelimitedRow, below: Sequence[DelimitedRow]) -> bool:
    """Whether it has a word of its own in a column of a few values."""
    columns = {column: _cells_below(row, below, column) for column, cell in enumerate(row.cells) if is_text(cell)}
    return any(
        _are_few_values(cells) and fold(row.cells[column]) not in map(fold, cells) for column, cells in columns.items()
    )


def numbers_are_names(row: DelimitedRow, below: Sequence[DelimitedRow]) -> bool:
    """Whether its numbers are in order, as years and wavelengths are, and unlike those of the rows below."""
    numbers = _numbers(row)
    if _are_years(row, below):
        return True
    if len(numbers) < 3 or len(below) < _LEAST_ROWS:
        return False
    steps = _steps(numbers)
    if not (min(steps) > 0 or max(steps) < 0):
        return False
    later = [_numbers(each) for each in below if each.cells != row.cells]
    are_unusual = len(numbers) > _LEAST_ROWS or min(numbers.values()) >= 100
    if len(steps) == 1 and are_unusual and not any(len(each) > 2 and len(_steps(each)) == 1 for each in later):
        return True
    far = 0
    for column, number in numbers.items():
        if values := [each[column] for each in later if column in each]:
            low, high = min(values), max(values)
            far += low < high and not 2 * low - high <= number <= 2 * high - low
    return far >= max(3, 0.8 * len(numbers))


def _are_years(row: DelimitedRow, below: Sequence[DelimitedRow]) -> bool:
    numbers = _numbers(row)
    if len(below) < _LEAST_ROWS or _steps(numbers) != {1} or not all(each in _YEARS for each in numbers.values()):
        return False
    cells = [cell for column in numbers for cell in _cells_below(row, below, column)]
    return 2 * sum(as_number(cell) in _YEARS for cell in cells) < len(cells)


def _numbers(row: DelimitedRow) -> dict[int, float]:
    return {column: number for column, cell in enumerate(row.cells) if (number := as_number(cell)) is not None}


def _steps(numbers: dict[int, float]) -> set[float]:
    return {round(after - before, 9) for before, after in pairwise(numbers.values())}


def _cells_below(row: DelimitedRow, below: Sequence[DelimitedRow], column: int) -> list[str]:
    """Files that were joined end to end repeat their first rows."""
    cells = (each.cells[column] for each in below if column < len(each.cells) and each.cells != row.cells)
    return [cell for cell in cells if not is_missing(cell)]


def _are_few_values(cells: list[str]) -> bool:
    return 0 < _ROWS_A_VALUE * len(set(map(fold, cells))) <= len(cells)
