"""Measures a workbook's sheets before calamine opens them.

It sets aside the whole rectangle around a sheet's cells, and ends the process if it cannot.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import IO
from xml.parsers import expat

from proxfed.data.readers.grid import refuse_size

MOST_SHEET_CELLS = 50_000_000

# A cell that is only formatted closes its own tag, and takes no room.
_FILLED_CELL = re.compile(rb"""<(?:\w++:)?+c\s(?:[^<>]{0,200}?\s)??r=["']([A-Z]{1,9})([0-9]{1,12})["'][^<>/]*+>""")


def refuse_vast_sheets(path: Path, data: bytearray) -> None:
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name == "content.xml" or ("sheets/" in name and name.endswith(".xml")):
                with archive.open(name) as member:
                    for rows, width in (_ods_sizes if name == "content.xml" else _xlsx_sizes)(member):
                        refuse_size(path, rows, width, MOST_SHEET_CELLS)


def _xlsx_sizes(member: IO[bytes]) -> Iterator[tuple[int, int]]:
    rows, letters, tail = 1, {b"A"}, b""
    while chunk := member.read(1 << 20):
        if cells := _FILLED_CELL.findall(tail + chunk):
            columns, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            letters.update(columns)
        tail = chunk[-1000:]
    yield rows, max(reduce(lambda number, letter: 26 * number + letter - 64, each, 0) for each in letters)


def _ods_sizes(member: IO[bytes]) -> Iterator[tuple[int, int]]:
    """A row or a cell may say that it is repeated any number of times, and empty ones fill the sheet that way."""
    sizes, row, column = [(1, 1)], 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "table:table":
            sizes.append((1, 1))
            row = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                sizes[-1] = max(sizes[-1][0], row), max(sizes[-1][1], column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    try:
        parser.ParseFile(member)
    except expat.ExpatError as error:
        raise ValueError(error) from None
    yield from sizes
