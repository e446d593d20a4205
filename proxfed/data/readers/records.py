"""Rows of cells as people type them, from a text file or a sheet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

# So many of a table's last rows are never in a block, since they may be totals or notes.
LAST_ROWS = 100


class DelimitedRow(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, without the empty ones at the end."""
        width = len(self.cells)
        while width and not self.cells[width - 1].strip():
            width -= 1
        return width

    @property
    def is_empty(self) -> bool:
        return not any(map(str.strip, self.cells))

    @property
    def is_comment(self) -> bool:
        # A bare '#' also starts real cells: '#N/A', the id '#12', or a column that is called '#'.
        first = self.cells[0]
        return first.startswith("# ") or (first.startswith("#") and len(self.cells) == 1)


class RowBlock(NamedTuple):
    """Many rows of the table's width. None is empty, repeats the header, or starts with a '#' but that of #N/A."""

    lines: Sequence[int]
    # With the empty cells at the right.
    cells_per_row: int
    column: Callable[[int], Sequence[str]]

    def with_last_rows_singly(self) -> Iterator["DelimitedRow | RowBlock"]:
        yield RowBlock(self.lines[:-LAST_ROWS], self.cells_per_row, lambda each: self.column(each)[:-LAST_ROWS])
        columns = (self.column(each)[-LAST_ROWS:] for each in range(self.cells_per_row))
        yield from map(DelimitedRow, self.lines[-LAST_ROWS:], map(list, zip(*columns, strict=True)))


class RowSource(ABC):
    """The rows of a text file or a sheet."""

    # Empty for a sheet.
    separator = ""

    @property
    def guessed(self) -> bool:
        """Whether the rows that were read so far are in some legacy code page."""
        return False

    @abstractmethod
    def rows(self) -> Iterator[DelimitedRow]: ...

    def rows_and_blocks(self, after: int, width: int, header: list[str] | None) -> Iterator[DelimitedRow | RowBlock]:
        """The same rows, but faster. Those up to the line `after` come singly, and so do the `LAST_ROWS`."""
        return self.rows()
