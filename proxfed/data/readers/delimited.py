"""CSV and its relatives: turns the rows of cells into features, labels and groups."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.data.readers.cells import as_number, is_formatted_number, is_missing, is_number
from proxfed.data.readers.columns import assign_roles
from proxfed.data.readers.header import clean, find_layout
from proxfed.data.readers.records import Record, find_separator, records
from proxfed.data.table import ReadOptions, Table
from proxfed.decoding import Text, quoted
from proxfed.errors import InputError

SAMPLE_ROWS = 100
# NumPy pads every string of an array to the longest, so one long cell would cost its length in every row.
MAX_LABEL_LENGTH = 200

_TOTALS = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def read_delimited(text: Text, options: ReadOptions) -> Table:
    reader = _TableReader(text, options)
    if options.features is not None:
        raise InputError(f"data.features is for LIBSVM files, but {text.path} is a table; remove the key")
    return reader.read()


class _TableReader:
    def __init__(self, text: Text, options: ReadOptions) -> None:
        self.text = text
        self.missing = options.missing
        self.separator = find_separator(text)
        self.layout = find_layout(text, list(islice(records(text, self.separator), SAMPLE_ROWS)), options)
        self.roles = assign_roles(text.path, self.layout, options)
        self.saw_decimal_comma = False

    def read(self) -> Table:
        label, by, names = self.roles.label, self.roles.by, self.layout.names
        values, lines = array("d"), array("q")
        labels: list[str] = []
        groups: list[str] = []
        for row in self._rows():
            numbers = self._features(row)
            has_label = self._is_present(row, label)
            has_group = by is None or self._is_present(row, by)
            if numbers is not None and has_label and has_group:
                values.extend(numbers)
                lines.append(row.line)
                labels.append(row.cells[label])
                if by is not None:
                    groups.append(row.cells[by])
        if not lines:
            remedy = "put the emptiest columns in data.drop, or set data.missing: mean"
            raise InputError(f"{self.text.path}: every row has a missing cell, so none is left; {remedy}")
        if row.line == lines[-1]:
            self._refuse_totals(row)
        table = Table(
            features=np.frombuffer(values).reshape(len(lines), -1),
            labels=self._labels(labels, lines),
            origin="table",
            names=None if names is None else tuple(names[column] for column in self.roles.features),
            groups=None if by is None else self._categories(groups, lines, by),
            label_column=f"column {label} (from 0)" if names is None else quoted(names[label]),
        )
        if self.saw_decimal_comma:
            self._check_decimal_marks()
        return table

    def _rows(self) -> Iterator[Record]:
        width, first_line = self.layout.width, self.layout.rows[0].line
        for row in records(self.text, self.separator):
            if row.line < first_line or row.is_comment:
                continue
            if len(row.cells) < width or row.width > width:
                problem = f"the table has {width} columns, but this row has {len(row.cells)}"
                raise self.text.error(row.line, f"{problem}; correct its separators and quotes, or delete it")
            yield row

    def _refuse_totals(self, last: Record) -> None:
        """A spreadsheet's row of sums would pass for data when its caption is in a dropped column."""
        if self.roles.label != 0 and _TOTALS.fullmatch(last.cells[0].strip()):
            raise self._error(last.line, 0, f"{quoted(last.cells[0])} looks like a row of totals; delete the row")

    def _features(self, row: Record) -> list[float] | None:
        """The row's feature values, or None if the row is to be dropped."""
        cells = [row.cells[column] for column in self.roles.features]
        try:
            numbers = list(map(float, cells))
            if math.isfinite(sum(numbers)) and "_" not in "".join(cells):
                return numbers
        except ValueError:
            pass
        # Several times slower, so only for rows that hold something other than plain numbers.
        numbers = [self._feature(row, column) for column in self.roles.features]
        return None if self.missing == "drop" and any(map(math.isnan, numbers)) else numbers

    def _feature(self, row: Record, column: int) -> float:
        cell = row.cells[column]
        number = as_number(cell)
        if number is not None and math.isfinite(number):
            self.saw_decimal_comma |= "," in cell
            return number
        if not is_missing(cell):
            name = self.layout.names[column] if self.layout.names else None
            correct = "write it without separators or units" if is_formatted_number(cell) else "correct it"
            remedy = f"{correct}, or add {quoted(name) if name else column} to data.drop"
            raise self._error(row.line, column, f"{quoted(cell)} is not a finite number; {remedy}")
        if self.missing == "error":
            remedy = "fill it in, set data.missing to drop or mean, or add the column to data.drop"
            raise self._error(row.line, column, f"the value is missing ({quoted(cell)}); {remedy}")
        return math.nan

    def _is_present(self, row: Record, column: int) -> bool:
        missing = is_missing(row.cells[column])
        if missing and self.missing != "drop":
            role = "label" if column == self.roles.label else "data.by value"
            problem = f"the {role} is missing ({quoted(row.cells[column])}); fill it in, or set data.missing: drop"
            raise self._error(row.line, column, problem)
        return not missing

    def _labels(self, cells: list[str], lines: Sequence[int]) -> NDArray[Any]:
        numeric = {cell for cell in set(cells) if is_number(cell) or is_formatted_number(cell)}
        if 2 * sum(cell in numeric for cell in cells) < len(cells):
            return self._categories(cells, lines, self.roles.label)
        numbers = {cell: as_number(cell) for cell in dict.fromkeys(cells)}
        for cell, number in numbers.items():
            if number is None or not math.isfinite(number):
                problem = f"the label {quoted(cell)} is not a plain finite number, in a column of numbers; correct it"
                raise self._error(lines[cells.index(cell)], self.roles.label, problem)
            self.saw_decimal_comma |= "," in cell
        return np.array([numbers[cell] for cell in cells], dtype=np.float64)

    def _categories(self, cells: list[str], lines: Sequence[int], column: int) -> NDArray[np.str_]:
        cleaned = {cell: clean(cell) for cell in dict.fromkeys(cells)}
        spellings: dict[str, str] = {}
        for cell, name in cleaned.items():
            if len(name) > MAX_LABEL_LENGTH:
                problem = f"is longer than {MAX_LABEL_LENGTH} characters; shorten it, or choose another column"
            elif self.text.guessed and column == self.roles.label and not name.isascii():
                problem = "is in an unknown code page, so it may not match other files; save the file as UTF-8"
            elif (first := spellings.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)) != name:
                problem = f"differs from {quoted(first)} only in letter case or width; spell them alike"
            else:
                continue
            raise self._error(lines[cells.index(cell)], column, f"{quoted(name)} {problem}")
        return np.array([cleaned[cell] for cell in cells], dtype=np.str_)

    def _check_decimal_marks(self) -> None:
        """Refuses 1,234 and 1.234 unless the other cells show that this mark, and only it, is the decimal one."""
        certain: set[str] = set()
        doubtful: dict[str, tuple[int, int, str]] = {}
        for row in self._rows():
            for column in (*self.roles.features, self.roles.label):
                cell = row.cells[column].strip()
                mark = "," if "," in cell else "."
                if _MAYBE_THOUSANDS.fullmatch(cell):
                    doubtful.setdefault(mark, (row.line, column, cell))
                elif mark in cell and mark not in certain and is_number(cell):
                    certain.add(mark)
        for mark, (line, column, cell) in doubtful.items():
            if certain != {mark}:
                problem = f"'{mark}' in {quoted(cell)} may mark decimals or thousands"
                raise self._error(line, column, f"{problem}; save with decimal points and no thousands separators")

    def _error(self, line: int, column: int, problem: str) -> InputError:
        name = self.layout.names[column] if self.layout.names else None
        return self.text.error(line, problem, f"{column + 1} ({quoted(name)})" if name else column + 1)
