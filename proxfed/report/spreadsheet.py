"""CSV that is safe to open in a spreadsheet: no text in it is taken for a formula."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from proxfed.report.terminal import printable

# The apostrophe is among them so that `read_rows` can undo the marking.
_NEEDS_MARK = ("=", "+", "-", "@", "'")


def csv_bytes(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """A cell that a row lacks is empty."""
    lines = [columns, *([row.get(column) for column in columns] for row in rows)]
    return "".join(",".join(map(_cell, line)) + "\n" for line in lines).encode()


def read_rows(text: str) -> list[dict[str, str]]:
    """Also of a file that a spreadsheet has saved again, with its own separator and with empty rows or columns."""
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    header, *rows = [line for line in lines if "".join(line).strip()] or [[]]
    columns = [name.strip().lower() for name in header]
    return [
        {column: cell.removeprefix("'") for column, cell in zip_longest(columns, row, fillvalue="") if column}
        for row in rows
    ]


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = "'" * value.lstrip().startswith(_NEEDS_MARK) + printable(value)
    # Where the separator is a semicolon or a tab, the quotes keep what follows one from starting a cell.
    return text if text.isidentifier() else '"' + text.replace('"', '""') + '"'
