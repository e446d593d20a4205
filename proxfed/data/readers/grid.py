"""What every table format is turned into: columns of cells, and a way to point at one of them."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from proxfed.arrays import Floats
from proxfed.data.schema.categories import MOST_CELLS
from proxfed.data.table import Origin
from proxfed.decoding import quoted
from proxfed.errors import InputError

# Some cells of one column: as typed, or as numbers with NaN for the missing ones.
Cells: TypeAlias = Sequence[str] | Floats

_BATCH_CELLS = 50_000


class Batch(NamedTuple):
    lines: Sequence[int]
    columns: list[Cells]


@dataclass(frozen=True)
class Locator:
    """Words a place in a file as the program that shows the file does."""

    source: str
    unit: str = "line"
    # In a spreadsheet, whose columns have letters: how many empty ones come before the table.
    margin: int | None = None

    def error(self, line: int, problem: str, column: int | None = None, name: str = "") -> InputError:
        """`column` counts from 0."""
        place = f"{self.source}, {self.unit} {line}"
        if column is not None:
            place += f", column {column + 1 if self.margin is None else _letters(column + self.margin)}"
        return InputError(f"{place} ({quoted(name)}): {problem}" if name else f"{place}: {problem}")


class Grid(ABC):
    locator: Locator
    width: int
    # One per column, empty for a column that the header leaves out; None without a header or `data.columns`.
    names: tuple[str, ...] | None
    origin: Origin = "table"
    # Nameless columns that are empty or only number the rows.
    fillers: frozenset[int] = frozenset()
    # Empty columns at the right, beyond `width`. They can be asked for like the others.
    padding = 0
    # The file is in some legacy code page, so only its ASCII characters are certain.
    guessed = False
    # The columns that the format itself types as categories.
    categorical: frozenset[int] = frozenset()
    # What the file's format leaves in doubt: the kind of each `Doubt`, and its column.
    format_doubts: Sequence[tuple[str, int]] = ()
    # The lines of the rows without any cell. `batches` keeps them only for a prediction, and notes them as it goes.
    empty_lines: AbstractSet[int] = frozenset()
    # Those of them that `data.skip_rows` has emptied.
    skipped_lines: AbstractSet[int] = frozenset()
    # Of a text file.
    separator = ""
    header_line: int | None = None
    # What to do about a column that cannot be used, whose name goes into the braces.
    way_out = "add {} to data.drop"

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        """The cells of these columns, some rows at a time."""

    def first_cells(self, column: int) -> list[str]:
        """Some, as they were typed, where that is how the file holds them."""
        return []

    @property
    def batch_rows(self) -> int:
        return max(256, _BATCH_CELLS // self.width)

    def name(self, column: int) -> str:
        return self.names[column] if self.names and column < len(self.names) else ""

    def key(self, column: int) -> str:
        """The column as the config would name it."""
        return quoted(name) if (name := self.name(column)) else str(column)

    def refuse_repeated_names(self, columns: Iterable[int], remedy: str) -> None:
        """A name may be repeated among the columns that are not read. `remedy` takes a position."""
        counts = Counter(self.names or ())
        for name in (name for name in map(self.name, columns) if name and counts[name] > 1):
            column = max(place for place, other in enumerate(self.names or ()) if other == name)
            problem = f"the name {quoted(name)} is repeated; {remedy.format(column)}"
            if self.header_line is None:
                raise InputError(f"{self.locator.source}: {problem}")
            raise self.locator.error(self.header_line, problem, column)

    def error(self, line: int, column: int, problem: str) -> InputError:
        return self.locator.error(line, problem, column, self.name(column))


def refuse_size(source: object, rows: int, width: int, most: int = MOST_CELLS) -> None:
    if not rows or not width:
        raise InputError(f"{source} has no data rows; check that it is the right file")
    if rows * width > most:
        size = f"{rows:,} rows of {width:,} columns pass the limit of {most:,} cells"
        raise InputError(f"{source}: {size}; delete what is not data, or split it among several data.sites")


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
