"""Which cells of a column are missing."""

from collections.abc import Iterable, Mapping

from proxfed.data.key_values import OTHER_COLUMNS
from proxfed.data.readers.cells import as_number, is_missing
from proxfed.data.schema.categories import clean
from proxfed.data.table import ReadOptions


class MissingMarks:
    """An empty cell is always missing. Listed marks take the place of the usual ones."""

    def __init__(self, listed: Iterable[str] | None = None) -> None:
        self.are_listed = listed is not None
        self._words = {"", *map(_plain, listed or ())}
        # By value, since one program writes -999 where another writes -999.0.
        self.numbers = [number for word in self._words if (number := as_number(word)) is not None]

    def hold(self, cell: str) -> bool:
        if not self.are_listed:
            return is_missing(cell)
        return _plain(cell) in self._words or (bool(self.numbers) and as_number(cell) in self.numbers)


def marks_by_position(names: Mapping[int, str], options: ReadOptions) -> dict[int, MissingMarks]:
    """Of those of these columns for which `data.missing_marks` has a list."""
    exact = {clean(name): MissingMarks(marks) for name, marks in options.missing_marks}
    in_any_case = {name.casefold(): marks for name, marks in exact.items() if name not in names.values()}
    others = exact.get(OTHER_COLUMNS)
    found = {place: exact.get(name) or in_any_case.get(name.casefold(), others) for place, name in names.items()}
    return {place: marks for place, marks in found.items() if marks}


def _plain(cell: str) -> str:
    # The same number is Infinity in Java's CSV files, and inf in Python's or in a Parquet file.
    return clean(cell).casefold().replace("infinity", "inf")


USUAL_MARKS = MissingMarks()
