"""The grid of a CSV file or a spreadsheet: rows as people type them, perhaps with titles and a header."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import cast

import numpy as np

from proxfed.data.readers.cells import is_number
from proxfed.data.readers.grid import Batch, Grid, Locator
from proxfed.data.readers.header import find_layout, is_comment
from proxfed.data.readers.records import DelimitedRow, RowBlock, RowSource
from proxfed.data.readers.splitting import code_cells, split_cells
from proxfed.data.schema.categories import fold
from proxfed.data.table import ReadOptions

_CAPTION = re.compile(r"[\w%]")
_MOST_SUMMARY_ROWS = 12
_MOST_COMMENTS_KEPT = 100


def caption_key(cell: str) -> str:
    """The same for Total, total: and Total (n=22)."""
    return fold(re.split(r"[:(]", cell)[0].strip() or cell)


class RowGrid(Grid):
    def __init__(self, locator: Locator, source: RowSource, options: ReadOptions) -> None:
        self.locator, self._source, self._options, self.separator = locator, source, options, source.separator
        self._skipped = {fold(caption) for caption in options.skip_rows if not is_number(caption)} - {""}
        self.empty_lines: set[int] = set()
        self.skipped_lines: set[int] = set()
        self._layout = layout = find_layout(locator, source.rows(), options)
        self.guessed, self.header_line = source.guessed, layout.header.line if layout.header else None
        self.width, self.names = layout.width, layout.names
        self.padding = max(0, min(len(row.cells) for row in layout.rows) - self.width)
        self.fillers = frozenset(filter(self._is_filler, range(self.width)))
        # The first rows, as far as they look like names or units and are read all the same.
        self.headings = [row for row in layout.rows[: layout.headings] if not self._is_skipped(row)]
        # `batches` notes these: the last rows, and the first cell of some comments that are as wide as a row.
        self.last_rows: deque[DelimitedRow] = deque(maxlen=_MOST_SUMMARY_ROWS)
        self.commented: list[str] = []

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        for kind, parts in groupby(self._rows(max(self.width, max(columns) + 1)), type):
            if kind is RowBlock:
                self.last_rows.clear()
                for block in cast(Iterator[RowBlock], parts):
                    yield Batch(block.lines, [block.column(column) for column in columns])
            while batch := list(islice(cast(Iterator[DelimitedRow], parts), self.batch_rows)):
                self.last_rows.extend(batch)
                lines, cells = zip(*batch, strict=True)
                transposed = list(zip(*cells, strict=False))
                yield Batch(lines, [transposed[column] for column in columns])
        self.guessed = self._source.guessed

    def first_cells(self, column: int) -> list[str]:
        rows = self._layout.rows[self._layout.headings :]
        return [row.cells[column].strip() for row in rows if column < len(row.cells)]

    def caption(self, row: DelimitedRow) -> tuple[int, str]:
        """The first cell that holds more than a sign such as a dash, with its column."""
        cells = ((column, cell.strip()) for column, cell in enumerate(row.cells) if column not in self.fillers)
        return next((each for each in cells if _CAPTION.search(each[1])), (0, ""))

    def is_once(self, column: int, cell: str) -> bool:
        """Whether no other row has it there: total may also be a value, such as the kind of an operation."""
        uses, wanted = 0, cell.strip().lower()
        for part in self._rows(self.width):
            words, codes = code_cells(part.column(column) if isinstance(part, RowBlock) else [part.cells[column]])
            uses += int(
                np.count_nonzero(np.array([word.strip().lower() == wanted for word in words], dtype=bool)[codes])
            )
            if uses > 1:
                return False
        return True

    def _rows(self, width: int) -> Iterator[DelimitedRow | RowBlock]:
        layout, keeps_empty_rows = self._layout, self._options.purpose == "prediction"
        start, header = self.header_line or layout.rows[0].line, layout.header and layout.header.cells
        empty: list[int] = []
        for row in self._singly_if_skipped(self._source.rows_and_blocks(layout.rows[-1].line, width, header)):
            if isinstance(row, DelimitedRow):
                # Files that were joined end to end repeat their header.
                if row.line < start or row.line == self.header_line or row.cells == header:
                    continue
                if is_comment(row, self._options):
                    self._note_comment(row)
                    continue
                if row.is_empty or self._is_skipped(row):
                    if not keeps_empty_rows or row.line < layout.rows[layout.headings].line:
                        continue
                    if row.is_empty:
                        empty.append(row.line)
                        continue
                    self.skipped_lines.add(row.line)
                    (row,) = self._emptied([row.line], width)
                if len(row.cells) != width and (len(row.cells) < width or row.width > width):
                    raise self.locator.error(row.line, self._about_width(row, width))
            if empty:
                yield from self._emptied(empty, width)
                empty.clear()
            yield row

    def _emptied(self, lines: list[int], width: int) -> list[DelimitedRow]:
        """A prediction keeps a line for each, so that its answers match the rows."""
        self.empty_lines.update(lines)
        return [DelimitedRow(line, [""] * width) for line in lines]

    def _about_width(self, row: DelimitedRow, width: int) -> str:
        remedy = "correct its separators and quotes, or delete it"
        if self._options.purpose != "prediction" and not is_number(self.caption(row)[1]):
            remedy += "; if it is a note, add its first cell to data.skip_rows, and if the header, set data.header"
        return f"the table has {width} columns, but this row has {len(row.cells)}; {remedy}"

    def _note_comment(self, row: DelimitedRow) -> None:
        first = self._layout.rows[self._layout.headings]
        has_its_numbers = any(map(is_number, row.cells)) or not any(map(is_number, first.cells))
        is_like_a_row = len(row.cells) >= self.width >= row.width > 1 and has_its_numbers
        if is_like_a_row and self._options.comments is None and len(self.commented) < _MOST_COMMENTS_KEPT:
            self.commented.append(row.cells[0])

    def _is_skipped(self, row: DelimitedRow) -> bool:
        return bool(self._skipped) and self._skips(self.caption(row)[1])

    def _skips(self, caption: str) -> bool:
        return caption_key(caption) in self._skipped or fold(caption) in self._skipped

    def _singly_if_skipped(self, parts: Iterator[DelimitedRow | RowBlock]) -> Iterator[DelimitedRow | RowBlock]:
        for part in parts:
            if self._skipped and isinstance(part, RowBlock) and self._may_skip_any(part):
                columns = map(part.column, range(part.cells_per_row))
                yield from map(DelimitedRow, part.lines, map(list, zip(*columns, strict=True)))
            else:
                yield part

    def _may_skip_any(self, block: RowBlock) -> bool:
        for column in (column for column in range(self.width) if column not in self.fillers):
            words = split_cells(block.column(column)).others.words
            if any(map(self._skips, words)):
                return True
            if all(map(_CAPTION.search, words)):
                break
        return False

    def _is_filler(self, column: int) -> bool:
        """Whether a column is nameless and either empty or the row index that pandas and R write first."""
        if self.names is None or self.names[column]:
            return False
        cells = self.first_cells(column)
        is_index = column == 0 and len(set(cells)) == len(cells) and all(map(str.isdecimal, cells))
        return is_index or not any(cells)
