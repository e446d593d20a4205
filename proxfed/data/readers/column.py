"""The cells of one column, whatever the format: what kind they are, and their values."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats
from proxfed.data.readers.cells import (
    as_number,
    as_truth,
    decimal_mark,
    is_accounting_negative,
    is_date,
    is_formatted_number,
    is_missing,
    is_number,
    spelled,
)
from proxfed.data.readers.grid import Cells, Grid
from proxfed.data.schema.categories import LONGEST_VALUE, clean, fold, is_like_an_id
from proxfed.decoding import quoted
from proxfed.errors import InputError

Kind = Literal["empty", "numbers", "text", "dates"]

_MAYBE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBER_AND_UNIT = re.compile(r"[-+]?[0-9][0-9.,]*+[^0-9]++[23]?")


class Column:
    """Finite numbers are kept as such. Any other cell is a word, of which a row keeps only the code."""

    def __init__(self, grid: Grid, position: int, lines: Sequence[int], verbatim: bool) -> None:
        """With `verbatim`, typed numbers are words too, so that the class or the site 07 keeps its spelling."""
        self.grid, self.position, self._lines, self._verbatim = grid, position, lines, verbatim
        # What else a user can do about a cell that cannot be used.
        self.way_out = grid.way_out.format(grid.key(position))
        self._numbers = array("d")
        # One for each NaN among the numbers, in order.
        self._codes = array("i")
        self._words: dict[str, int] = {}
        # Some number has a comma or several points, so 1,234 and 1.234 cannot be taken at face value.
        self.has_doubtful_marks = False

    def extend(self, cells: Cells) -> None:
        if isinstance(cells, np.ndarray):
            finite = np.isfinite(cells)
            self._numbers.frombytes(np.where(finite, cells, np.nan).tobytes())
            self._add_words(["" if math.isnan(number) else str(number) for number in cells[~finite].tolist()])
        elif self._verbatim:
            self._numbers.extend(array("d", [math.nan]) * len(cells))
            self._add_words(cells)
        elif not self._extend_plainly(cells):
            numbers = {cell: number for cell in set(cells) if (number := _finite(cell)) is not None}
            self.has_doubtful_marks |= any(map(_is_not_plain, numbers))
            self._numbers.fromlist([numbers.get(cell, math.nan) for cell in cells])
            self._add_words([cell for cell in cells if cell not in numbers])

    def _extend_plainly(self, cells: Sequence[str]) -> bool:
        """Several times faster, for cells that are all plain numbers."""
        try:
            numbers = list(map(float, cells))
        except ValueError:
            return False
        if is_plain := math.isfinite(sum(numbers)) and "_" not in "".join(cells):
            self._numbers.fromlist(numbers)
        return is_plain

    def _add_words(self, cells: Sequence[str]) -> None:
        words = self._words
        self._codes.fromlist([words.setdefault(cell, len(words)) for cell in cells])

    @cached_property
    def missing(self) -> NDArray[np.bool_]:
        return self._where(is_missing)

    @cached_property
    def kind(self) -> Kind:
        """What most cells are, so that a stray one is reported and does not change the column's meaning."""
        present = np.count_nonzero(~self.missing)
        if not present:
            return "empty"
        if 2 * np.count_nonzero(self._where(is_date)) > present:
            return "dates"
        words = self._where(lambda word: not (is_missing(word) or is_number(word) or is_formatted_number(word)))
        words &= ~self._where(is_accounting_negative)
        are_truths = not (words & self._where(lambda word: as_truth(word) is None)).any()
        return "numbers" if are_truths or 2 * np.count_nonzero(words) <= present else "text"

    def numbers_or_nan(self) -> Floats:
        numbers = np.frombuffer(self._numbers)
        if not self._words:
            return numbers
        return self._by_row(np.array([as_truth(word) for word in self._words], dtype=np.float64), numbers)

    def numbers(self) -> Floats:
        """NaN for a missing cell. Any other that is no number is an error."""
        numbers = self.numbers_or_nan()
        if (stray := np.isnan(numbers) & ~self.missing).any():
            cell = self.cell(row := int(stray.argmax()))
            correct = "write it without separators or units" if is_formatted_number(cell) else "correct it"
            correct = "write it with a minus sign in front" if is_accounting_negative(cell) else correct
            raise self.error(row, f"{quoted(cell)} is not a finite number; {correct}, or {self.way_out}")
        return numbers

    def categories(self) -> tuple[Floats, tuple[str, ...]]:
        """Each row's place among the values, or NaN; and those values, folded and sorted."""
        spellings, codes = self.spellings()
        folded = [None if is_missing(cell) else fold(cell) for cell in spellings]
        values = sorted({value for value in folded if value is not None})
        place = {value: index for index, value in enumerate(values)}
        places = np.array([math.nan if value is None else place[value] for value in folded], dtype=np.float64)
        return places[codes], tuple(values)

    def refuse_as_feature(self, values: Sequence[str]) -> None:
        """Raises unless these, its `categories`, may be told to the server."""
        first, present = int(self.missing.argmin()), np.count_nonzero(~self.missing)
        if is_like_an_id(self.grid.name(self.position), len(values), int(present)):
            problem = f"{len(values):,} different values in {present:,} cells are like an id or free text"
            has_units = 2 * sum(bool(_NUMBER_AND_UNIT.fullmatch(value)) for value in values) > len(values)
            remedy = "if they are numbers, write them without units; or else " * has_units + self.way_out
            raise self.error(first, f"{problem}, not like categories; {remedy}")
        # Folding can make a text longer.
        if (long := self._where(lambda word: len(fold(word)) > LONGEST_VALUE)).any():
            problem = f"the text is longer than {LONGEST_VALUE} characters"
            raise self.error(int(long.argmax()), f"{problem}; shorten it, or {self.way_out}")
        if self.grid.guessed and (garbled := self._where(lambda word: "\N{REPLACEMENT CHARACTER}" in word)).any():
            raise self.error(int(garbled.argmax()), "the text is in an unknown code page; save the file as UTF-8")

    def labels(self, kept: NDArray[np.bool_]) -> NDArray[Any]:
        """Of the kept rows, none of which is missing: numbers if at least half are, else text."""
        words = self._where(lambda word: not (is_number(word) or is_formatted_number(word)))
        if 2 * np.count_nonzero(words & kept) > np.count_nonzero(kept):
            if self.grid.guessed and (foreign := kept & self._where(lambda word: not clean(word).isascii())).any():
                problem = "is in an unknown code page, so it may not match other files; save the file as UTF-8"
                raise self.error(row := int(foreign.argmax()), f"{quoted(self.cell(row))} {problem}")
            return self.texts(kept)
        values = np.array([_finite(word) for word in self._words], dtype=np.float64)
        numbers = self._by_row(values, np.frombuffer(self._numbers))
        if (stray := np.isnan(numbers) & kept).any():
            cell = quoted(self.cell(row := int(stray.argmax())))
            raise self.error(row, f"the label {cell} is not a plain finite number, in a column of numbers; correct it")
        self.has_doubtful_marks |= any(map(_is_not_plain, self._words))
        return numbers[kept]

    def texts(self, kept: NDArray[np.bool_]) -> NDArray[np.str_]:
        """Of the kept rows. Cells that `fold` does not tell apart get their most frequent spelling."""
        spellings, codes = self.spellings()
        counts: Counter[str] = Counter()
        for code, count in zip(*np.unique(codes[kept], return_counts=True), strict=True):
            if len(text := clean(spellings[code])) > LONGEST_VALUE:
                problem = f"is longer than {LONGEST_VALUE} characters; shorten it, or choose another column"
                raise self.error(int(np.argmax(kept & (codes == code))), f"{quoted(text)} {problem}")
            counts[text] += count
        usual = {fold(text): text for text in sorted(counts, key=lambda text: (counts[text], text))}
        return np.array([usual.get(fold(cell), "") for cell in spellings], dtype=np.str_)[codes[kept]]

    def cell(self, row: int) -> str:
        spellings, codes = self.spellings()
        return spellings[int(codes[row])]

    def few_spellings(self, most: int) -> tuple[list[str], NDArray[np.intp]] | None:
        """The distinct cells as text, and each row's place among them; None if there are more."""
        numbers = np.frombuffer(self._numbers)
        distinct = len(self._words) + len(np.unique(numbers[~np.isnan(numbers)]))
        return self.spellings() if distinct <= most else None

    def error(self, row: int, problem: str) -> InputError:
        return self.grid.error(self._lines[row], self.position, problem)

    def spellings(self) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct cells as text, and each row's place among them."""
        numbers = np.frombuffer(self._numbers)
        are_words = np.isnan(numbers)
        distinct, places = np.unique(numbers[~are_words], return_inverse=True)
        codes = np.empty(len(numbers), dtype=np.intp)
        codes[are_words], codes[~are_words] = self._codes, places + len(self._words)
        return [*self._words, *map(spelled, distinct.tolist())], codes

    def _where(self, holds: Callable[[str], bool]) -> NDArray[np.bool_]:
        """The rows with a word of which this holds."""
        verdicts = np.array([holds(word) for word in self._words], dtype=np.bool_)
        return self._by_row(verdicts, np.zeros(len(self._numbers), dtype=np.bool_))

    def _by_row(self, of_words: NDArray[Any], of_numbers: NDArray[Any]) -> NDArray[Any]:
        result = of_numbers.copy()
        if self._words:
            result[np.isnan(np.frombuffer(self._numbers))] = of_words[np.frombuffer(self._codes, dtype=np.intc)]
        return result


def collect(grid: Grid, positions: Sequence[int], verbatim: Sequence[int] = ()) -> tuple[list[Column], Sequence[int]]:
    """These columns of the grid, and the line of each row."""
    lines = array("q")
    columns = [Column(grid, position, lines, position in verbatim) for position in positions]
    for batch in grid.batches(positions):
        lines.extend(batch.lines)
        for column, cells in zip(columns, batch.columns, strict=True):
            column.extend(cells)
    return columns, lines


def check_decimal_marks(grid: Grid, columns: Sequence[Column]) -> None:
    """Refuses 1,234 and 1.234 in columns of numbers, unless other cells show that this mark alone marks decimals."""
    if not any(column.has_doubtful_marks for column in columns):
        return
    certain: set[str] = set()
    doubtful: dict[str, tuple[int, int, str]] = {}
    for batch in grid.batches([column.position for column in columns]):
        for column, cells in zip(columns, batch.columns, strict=True):
            if isinstance(cells, np.ndarray):
                continue
            for line, cell in zip(batch.lines, map(str.strip, cells), strict=True):
                if _MAYBE_THOUSANDS.fullmatch(cell):
                    doubtful.setdefault(cell[-4], (line, column.position, cell))
                elif (decimal := decimal_mark(cell)) and decimal not in certain and is_number(cell):
                    certain.add(decimal)
    for mark, (line, position, cell) in doubtful.items():
        if certain != {mark}:
            problem = f"'{mark}' in {quoted(cell)} may mark decimals or thousands"
            raise grid.error(line, position, f"{problem}; save with decimal points and no thousands separators")


def _is_not_plain(number: str) -> bool:
    return "," in number or number.count(".") > 1


def _finite(cell: str) -> float | None:
    number = as_number(cell)
    return number if number is not None and math.isfinite(number) else None
