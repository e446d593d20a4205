"""CSV that is safe to open in a spreadsheet: no text in it is taken for a formula."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from proxfed.report.terminal import printable

# The apostrophe is among them so that `read_rows` can undo the marking.
_NEEDS_MARK = ("=", "+", "-", "@", "'")


def csv_bytes(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """A cell that a row lacks is empty."""
    lines = [columns, *([_cell(row.get(column)) for column in columns] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines).encode()


def read_rows(content: bytes) -> list[dict[str, str]]:
    rows = csv.DictReader(io.StringIO(content.decode(), newline=""), restval="")
    return [{column: row[column].removeprefix("'") for column in rows.fieldnames or ()} for row in rows]


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = "'" * value.lstrip().startswith(_NEEDS_MARK) + printable(value)
    # Where the separator is a semicolon or a tab, the quotes keep what follows one from starting a cell.
    return text if text.isidentifier() else '"' + text.replace('"', '""') + '"'
