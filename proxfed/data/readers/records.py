"""Splits delimited text into rows of cells."""

import csv
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from proxfed.data.readers.cells import is_text
from proxfed.decoding import Text

# Where two fit equally well the earlier wins: a comma may also be a decimal mark, and a blank part of a cell.
_SEPARATORS = "\t;|, "
_DECLARATION = re.compile(r'\s*"?sep=([^\n"])"?[,;\t ]*\n', re.IGNORECASE)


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
    """Many rows of the table's width, on a line each. None is empty, starts with '#' or repeats the header."""

    lines: range
    column: Callable[[int], Sequence[str]]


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
        """The same rows, but faster. Those up to the line `after` come singly, and so do the last 100."""
        return self.rows()


class DelimitedText(RowSource):
    def __init__(self, text: Text) -> None:
        self._text, self.separator = text, find_separator(text)

    @property
    def guessed(self) -> bool:
        return self._text.guessed

    def rows(self) -> Iterator[DelimitedRow]:
        return records(self._text, self.separator)


def find_separator(text: Text) -> str:
    """The declared separator, or else the one that cuts the first lines into the most numbers."""
    if declared := _DECLARATION.match(text.content):
        return declared[1]
    sample = list(islice((line[:2000] for line in text.lines() if line.strip()), 50))
    return max(_SEPARATORS, key=lambda separator: _fit(sample, separator))


def records(text: Text, separator: str) -> Iterator[DelimitedRow]:
    """The rows that hold anything, if only separators, each with the line on which it starts."""
    declared = _DECLARATION.match(text.content)
    skipped = declared[0].count("\n") if declared else 0
    lines = (_tidied(line, separator) for line in islice(text.lines(), skipped, None))
    # Strict, because an unclosed quote would otherwise swallow the rest of the file without a word.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for cells in reader:
            if len(cells) > 1 or any(map(str.strip, cells)):
                yield DelimitedRow(line, cells)
            line = skipped + reader.line_num + 1
    except csv.Error:
        problem = f"a quote is not closed, or a cell is longer than {csv.field_size_limit():,} characters"
        raise text.error(line, f'{problem}; close the quote, and write one inside a cell as ""') from None


def _tidied(line: str, separator: str) -> str:
    if separator == " ":
        line = " ".join(line.split())
        # A comment stays in one piece, as it does with the other separators.
        return '"' + line.replace('"', '""') + '"' if line.startswith("#") else line
    if '" ' in line:
        return re.sub(rf'" ++(?={re.escape(separator)}|$)', '"', line)
    return line


def _fit(sample: list[str], separator: str) -> tuple[int, int]:
    """How many numeric or missing cells the separator gives; failing any, how many lines it splits."""
    if separator == " ":
        plain = [line for line in sample if not re.search(r"[\t;|,]", line.strip())]
        # A few lines are the title, and a year in it must not outweigh a table that is all words.
        sample = plain if 3 * len(plain) > sum(not line.startswith("#") for line in sample) else []
    rows = [next(csv.reader([line.strip(" \n")], delimiter=separator, skipinitialspace=True), []) for line in sample]
    split = [cells for cells in rows if len(cells) > 1]
    # Empty cells at the end say nothing: a stray tab after each line must not make the file a TSV.
    trimmed = [cells[: DelimitedRow(0, cells).width] for cells in split]
    numbers = sum(not is_text(cell) for cells in trimmed if len(cells) > 1 for cell in cells)
    return numbers, 0 if numbers else len(split)
