"""The grid of a CSV file or a spreadsheet: rows as people type them, perhaps with titles and a header."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import cast

import numpy as np

from proxfed.data.readers.grid import Batch, Grid, Locator
from proxfed.data.readers.header import find_layout
from proxfed.data.readers.records import DelimitedRow, RowBlock, RowSource
from proxfed.data.readers.splitting import code_cells
from proxfed.data.table import ReadOptions

SAMPLE_ROWS = 100

_TOTALS = re.compile(r"(grand )?(totals?|sum|average):?", re.IGNORECASE)


class RowGrid(Grid):
    def __init__(self, locator: Locator, source: RowSource, options: ReadOptions) -> None:
        self.locator, self._source = locator, source
        self._keeps_empty_rows = options.purpose == "prediction"
        self.empty_lines: set[int] = set()
        sample = list(islice((row for row in source.rows() if not row.is_empty), SAMPLE_ROWS))
        self.guessed = source.guessed
        self._layout = layout = find_layout(locator, sample, options)
        self.width, self.names, self._last = layout.width, layout.names, layout.rows[0]
        self.padding = max(0, min(len(row.cells) for row in layout.rows) - self.width)
        self.fillers = frozenset(filter(self._is_filler, range(self.width)))

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        for kind, parts in groupby(self._rows(max(self.width, max(columns) + 1)), type):
            if kind is RowBlock:
                for block in cast(Iterator[RowBlock], parts):
                    yield Batch(block.lines, [block.column(column) for column in columns])
            while batch := list(islice(cast(Iterator[DelimitedRow], parts), self.batch_rows)):
                self._last = batch[-1]
                lines, cells = zip(*batch, strict=True)
                transposed = list(zip(*cells, strict=False))
                yield Batch(lines, [transposed[column] for column in columns])
        self.guessed = self._source.guessed

    def caption_of_totals(self, line: int) -> str | None:
        caption = self._last.cells[0].strip()
        if line != self._last.line or not _TOTALS.fullmatch(caption):
            return None
        # "total" may also be a value like any other: the kind of an operation, say.
        uses = 0
        for part in self._rows(self.width):
            words, codes = code_cells(part.column(0) if isinstance(part, RowBlock) else part.cells[:1])
            uses += np.count_nonzero(np.array([word.strip().lower() == caption.lower() for word in words])[codes])
        return caption if uses == 1 else None

    def _rows(self, width: int) -> Iterator[DelimitedRow | RowBlock]:
        first_line, header = self._layout.rows[0].line, self._layout.header
        empty: list[int] = []
        for row in self._source.rows_and_blocks(self._layout.rows[-1].line, width, header):
            if isinstance(row, DelimitedRow):
                # Files that were joined end to end repeat their header.
                if row.line < first_line or row.is_comment or row.cells == header:
                    continue
                if row.is_empty:
                    if self._keeps_empty_rows:
                        empty.append(row.line)
                    continue
                if len(row.cells) != width and (len(row.cells) < width or row.width > width):
                    problem = f"the table has {width} columns, but this row has {len(row.cells)}"
                    raise self.locator.error(row.line, f"{problem}; correct its separators and quotes, or delete it")
            if empty:
                self.empty_lines.update(empty)
                yield from (DelimitedRow(line, [""] * width) for line in empty)
                empty.clear()
            yield row

    def _is_filler(self, column: int) -> bool:
        """Whether a column is nameless and either empty or the row index that pandas and R write first."""
        if self.names is None or self.names[column]:
            return False
        cells = [row.cells[column].strip() for row in self._layout.rows if column < len(row.cells)]
        is_index = column == 0 and len(set(cells)) == len(cells) and all(map(str.isdecimal, cells))
        return is_index or not any(cells)
