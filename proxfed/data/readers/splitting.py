"""Sorts the typed cells of a column into plain numbers, which need no further look, and words."""

import math
import re
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats

LONGEST_PLAIN_NUMBER = 100
# With a point or a comma for decimals. A leading zero, as in 0117, says something that the value does not.
# It must also end in a digit.
PLAIN_NUMBER = r"[-+]?(?:(?:0|[1-9][0-9]*)(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
MAYBE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}")

_PLAIN_NUMBER = re.compile(PLAIN_NUMBER + "(?<=[0-9])")


class CodedCells(NamedTuple):
    # The distinct cells, in the order in which they first come.
    words: list[str]
    codes: NDArray[np.int32]


class SplitCells(NamedTuple):
    # NaN for a cell that is no plain number.
    numbers: Floats
    # One code for each NaN.
    others: CodedCells
    # The row and the text of the first plain number of each of the forms 1.5, 1,5, 1.234 and 1,234, by row.
    examples: list[tuple[int, str]]


class BulkCells(Sequence[str]):
    """Cells that can be sorted without a Python object for each. The results are those for a list of them."""

    @abstractmethod
    def split(self) -> SplitCells: ...

    @abstractmethod
    def coded(self) -> CodedCells: ...

    @abstractmethod
    def compact(self) -> "BulkCells": ...


def split_cells(cells: Sequence[str]) -> SplitCells:
    if isinstance(cells, BulkCells):
        return cells.split()
    plain: dict[str, float] = {}
    forms: dict[tuple[str, bool], str] = {}
    for cell in dict.fromkeys(cells):
        text = cell.strip(" ")
        is_plain = len(text) <= LONGEST_PLAIN_NUMBER and _PLAIN_NUMBER.fullmatch(text)
        if is_plain and math.isfinite(number := float(text.replace(",", "."))):
            plain[cell] = number
            if mark := "." if "." in text else "," if "," in text else "":
                forms.setdefault((mark, text[-4:-3] == mark and bool(MAYBE_THOUSANDS.fullmatch(text))), cell)
    numbers = np.array([plain.get(cell, math.nan) for cell in cells], dtype=np.float64)
    examples = [(cells.index(cell), cell.strip(" ")) for cell in forms.values()]
    return SplitCells(numbers, code_cells([cell for cell in cells if cell not in plain]), examples)


def code_cells(cells: Sequence[str]) -> CodedCells:
    if isinstance(cells, BulkCells):
        return cells.coded()
    words: dict[str, int] = {}
    codes = np.array([words.setdefault(cell, len(words)) for cell in cells], dtype=np.int32)
    return CodedCells(list(words), codes)


def compact(cells: Sequence[str]) -> Sequence[str]:
    """The same cells, in little memory."""
    seen: dict[str, str] = {}
    return cells.compact() if isinstance(cells, BulkCells) else [seen.setdefault(cell, cell) for cell in cells]


def recoded(cells: CodedCells, words: dict[str, int]) -> NDArray[np.int32]:
    """Each cell's place among `words`, to which the new ones are added."""
    return np.array([words.setdefault(word, len(words)) for word in cells.words], dtype=np.int32)[cells.codes]
