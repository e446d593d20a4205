"""Splits delimited text into rows of cells: with Arrow where the rows are regular, and else with Python's csv."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from proxfed.data.key_values import MOST_LINES_ABOVE
from proxfed.data.readers.cells import is_text
from proxfed.data.readers.records import DelimitedRow, RowBlock, RowSource
from proxfed.data.readers.unpacking import DataFile
from proxfed.decoding import TextBlock, error_at

# Where two fit equally well the earlier wins: a comma may also be a decimal mark, and a blank part of a cell.
_SEPARATORS = "\t;|, "
_DECLARATION = re.compile(r'\s*"?sep=([^\n"])"?[,;\t ]*\n', re.IGNORECASE)
_SAMPLE_LINES = 50
_MOST_COMMENT_LINES = 10_000
# Each column of a block costs some calls, so blocks are made this long.
_BLOCK_LINES = 32_768
_MOST_BLOCK_BYTES = 16 << 20


class DelimitedText(RowSource):
    def __init__(self, file: DataFile, header: str | int | None = None) -> None:
        """The separator is looked for from the `header` on, which is a line or a name in it, if the file has that."""
        self._file, self._guessed = file, False
        first = next(file.text(), None)
        declared = first and _DECLARATION.match(first.data[:4096].decode(errors="ignore"))
        self._skipped = declared[0].count("\n") if declared else 0
        lines = islice(_lines(file), _lines_above(file, header), None)
        self.separator = declared[1] if declared else _best_separator(lines)

    @property
    def guessed(self) -> bool:
        return self._guessed

    def rows(self) -> Iterator[DelimitedRow]:
        blocks = self._blocks()
        for block in blocks:
            yield from self._single_rows(block, blocks)

    def rows_and_blocks(self, after: int, width: int, header: list[str] | None) -> Iterator[DelimitedRow | RowBlock]:
        if not self._file.is_long:
            yield from self.rows()
            return
        from proxfed.data.readers.arrow_rows import regular_rows

        blocks, previous = _cut(_lengthened(self._blocks()), after + 1), None
        for block in blocks:
            rows = regular_rows(block, self.separator, width, header) if block.start > after else None
            if previous:
                yield from [previous] if rows else previous.with_last_rows_singly()
            if (previous := rows) is None:
                yield from self._single_rows(block, blocks)
        if previous:
            yield from previous.with_last_rows_singly()

    def _blocks(self) -> Iterator[TextBlock]:
        for block in _cut(self._file.text(), self._skipped + 1):
            self._guessed |= block.guessed
            if block.start > self._skipped:
                yield block

    def _single_rows(self, first: TextBlock, later: Iterator[TextBlock]) -> Iterator[DelimitedRow]:
        """The rows that hold anything, if only separators. A quote that is open at the end takes in a later block."""
        line, stop = first.start, first.stop

        def lines() -> Iterator[str]:
            nonlocal stop
            yield from first.lines()
            for block in later:
                stop = block.stop
                yield from block.lines()

        tidied = (_tidied(each, self.separator) for each in lines())
        # Strict, because an unclosed quote would otherwise swallow the rest of the file without a word.
        reader = csv.reader(tidied, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                if len(cells) > 1 or any(map(str.strip, cells)):
                    yield DelimitedRow(line, cells)
                if (line := first.start + reader.line_num) == stop:
                    return
        except csv.Error:
            problem = f"a quote is not closed, or a cell is longer than {csv.field_size_limit():,} characters"
            remedy = 'close the quote, and write one inside a cell as ""'
            raise error_at(self._file.path, line, f"{problem}; {remedy}") from None


def _lines(file: DataFile) -> Iterator[str]:
    return (line for block in file.text() for line in block.lines())


def _lines_above(file: DataFile, header: str | int | None) -> int:
    for count, line in enumerate(islice(_lines(file), 0 if header is None else MOST_LINES_ABOVE)):
        if line.strip() and (count + 1 == header or (isinstance(header, str) and header.casefold() in line.casefold())):
            return count
    return 0


def _cut(blocks: Iterator[TextBlock], line: int) -> Iterator[TextBlock]:
    """The same text, with a block that starts at this line."""
    for block in blocks:
        if block.start < line < block.stop:
            end = np.flatnonzero(np.frombuffer(block.data, dtype=np.uint8) == ord("\n"))[line - block.start - 1] + 1
            yield block._replace(data=block.data[:end], stop=line)
            block = block._replace(data=block.data[end:], start=line)
        yield block


def _lengthened(blocks: Iterator[TextBlock]) -> Iterator[TextBlock]:
    for first in blocks:
        parts, stop = [first.data], first.stop
        while stop - first.start < _BLOCK_LINES and sum(map(len, parts)) < _MOST_BLOCK_BYTES:
            if (block := next(blocks, None)) is None:
                break
            parts.append(block.data)
            stop = block.stop
        yield first._replace(data=b"".join(parts), stop=stop)


def _tidied(line: str, separator: str) -> str:
    if separator == " ":
        line = " ".join(line.split())
        # A comment stays in one piece, as it does with the other separators.
        return '"' + line.replace('"', '""') + '"' if line.startswith("#") else line
    if '" ' in line:
        return re.sub(rf'" ++(?={re.escape(separator)}|$)', '"', line)
    return line


def _best_separator(lines: Iterator[str]) -> str:
    """The one that cuts the first lines into the most numbers. Of a long run of comments, the last ones count."""
    sample: list[str] = []
    comments: list[str] = []
    for line in islice(filter(str.strip, lines), _MOST_COMMENT_LINES):
        (comments if line.startswith("#") else sample).append(line[:2000])
        if len(sample) == _SAMPLE_LINES:
            break
    sample += comments[max(0, len(comments) + len(sample) - _SAMPLE_LINES) :]
    return max(_SEPARATORS, key=lambda separator: _fit(sample, separator))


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
