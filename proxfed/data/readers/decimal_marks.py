"""Whether the points and commas in a table's numbers mark decimals."""

import re
from collections.abc import Sequence

from proxfed.data.readers.column import Column
from proxfed.data.readers.grid import Grid
from proxfed.decoding import quoted


def check_decimal_marks(grid: Grid, columns: Sequence[Column]) -> None:
    """Refuses 1,234 and 1.234 in columns of numbers, unless other cells show that this mark alone marks decimals."""
    if not any(column.has_doubtful_marks for column in columns) and not _points_may_mark_thousands(grid, columns):
        return
    certain = set[str]().union(*(column.decimal_marks for column in columns))
    doubts = [(*found, mark, column) for column in columns for mark, found in column.maybe_thousands.items()]
    for row, cell, mark, column in sorted(doubts, key=lambda doubt: doubt[0]):
        if certain != {mark}:
            problem = f"'{mark}' in {quoted(cell)} may mark decimals or thousands"
            raise column.error(row, f"{problem}; save with decimal points and no thousands separators")


def _points_may_mark_thousands(grid: Grid, columns: Sequence[Column]) -> bool:
    """As in 1.200 beside 950: a program that writes three decimals for the one would write them for the other."""
    whole = re.compile(r"[-+]?[1-9][0-9]{0,2}" if grid.separator == ";" else r"[-+]?[1-9][0-9]{2}")
    if any(column.decimal_marks for column in columns):
        return False
    doubtful = (column.position for column in columns if "." in column.maybe_thousands)
    return any(whole.fullmatch(cell) for position in doubtful for cell in grid.first_cells(position))
