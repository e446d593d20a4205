"""Workbooks: finds the sheet with the table, and reads it as the CSV file that it would be saved as."""

import io
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from proxfed.data.readers.cells import is_number, spelled
from proxfed.data.readers.grid import Locator, refuse_size
from proxfed.data.readers.header import SAMPLE_ROWS
from proxfed.data.readers.records import DelimitedRow, RowSource
from proxfed.data.readers.rows import RowGrid
from proxfed.data.readers.sheet_sizes import MOST_SHEET_CELLS, refuse_vast_sheets
from proxfed.data.readers.unpacking import ARCHIVE_ERRORS, damaged
from proxfed.data.schema.categories import fold
from proxfed.data.table import ReadOptions
from proxfed.decoding import quoted
from proxfed.errors import InputError, listing


class _SheetRows(RowSource):
    def __init__(self, sheet: CalamineSheet) -> None:
        self._sheet = sheet

    def rows(self) -> Iterator[DelimitedRow]:
        return _records(self._sheet)


def open_workbook(path: Path, data: bytearray, options: ReadOptions) -> RowGrid:
    try:
        refuse_vast_sheets(path, data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            workbook.get_sheet_by_name(each.name)
            for each in workbook.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
        ]
    except InputError:
        raise
    except BaseException as error:
        # A panic of calamine's is no `Exception`, and its class cannot be imported.
        if not isinstance(error, (CalamineError, *ARCHIVE_ERRORS)) and type(error).__name__ != "PanicException":
            raise
        raise damaged(path, "workbook") from None
    for sheet in sheets:
        # The size of an xls file is known only now.
        refuse_size(path, sheet.height or 1, sheet.width or 1, MOST_SHEET_CELLS)
    sheet = _sheet_with_the_table(path, [sheet for sheet in sheets if sheet.start], options)
    locator = Locator(f"{path}, sheet {quoted(sheet.name)}", "row", margin=(sheet.start or (0, 0))[1])
    return RowGrid(locator, _SheetRows(sheet), options)


def _sheet_with_the_table(path: Path, sheets: list[CalamineSheet], options: ReadOptions) -> CalamineSheet:
    """Sheets of notes and lists of codes are passed over. Of two tables, neither is chosen silently."""
    if not sheets:
        raise InputError(f"{path} has no data rows; check that it is the right file")
    largest = max(sheets, key=lambda sheet: sheet.height * sheet.width)

    samples = {sheet: [row.cells for row in islice(_records(sheet), SAMPLE_ROWS) if row.width > 1] for sheet in sheets}
    tables = [sheet for sheet in sheets if _has_numbers(samples[sheet])]
    label = fold(options.label) if isinstance(options.label, str) else None
    labelled = [sheet for sheet in tables if any(fold(cell) == label for row in samples[sheet] for cell in row)]
    if len(labelled) == 1:
        return labelled[0]
    if tables in ([], [largest]):
        return largest
    if len(tables) == 1 and tables[0].width > largest.width:
        return tables[0]
    # A table without numbers may still be the data.
    names = listing(quoted(sheet.name) for sheet in sheets if sheet in (*tables, largest))
    raise InputError(f"{path} has tables on the sheets {names}; hide all but one of them, or save that one alone")


def _has_numbers(rows: list[list[str]]) -> bool:
    """Whether these rows are more than a cover with a year or a version on it."""
    counts = [sum(map(is_number, cells)) for cells in rows]
    return max(counts, default=0) > 1 or 2 * sum(counts) > len(rows) > 2


def _records(sheet: CalamineSheet) -> Iterator[DelimitedRow]:
    """A cell that is merged down several rows holds its value in each of them, unless a row has nothing else."""
    margin, last_lines = (sheet.start or (0, 0))[1], dict[int, dict[int, int]]()
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if bottom > top and 0 <= left - margin < sheet.width:
            last_lines.setdefault(top + 1, {})[left - margin] = bottom + 1
    merged: dict[int, tuple[str, int]] = {}
    for line, row in enumerate(sheet.iter_rows(), start=1):
        cells = [_typed(cell) for cell in row[-sheet.width :]]
        merged = {column: each for column, each in merged.items() if line <= each[1]}
        if merged and any(cells):
            cells = [merged[column][0] if column in merged else cell for column, cell in enumerate(cells)]
        merged |= {column: (cells[column], last) for column, last in last_lines.get(line, {}).items()}
        yield DelimitedRow(line, cells)


def _typed(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    text = spelled(cell)
    # A fourth decimal shows that the point of a true number such as 1.234 marks no thousands.
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
