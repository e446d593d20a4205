"""What each column of one file looks like, before any has a role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from proxfed.data.readers.column import Column, collect
from proxfed.data.readers.disclosure import refuse_as_feature, refuse_measurements
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.guesses import commented_rows, has_codes
from proxfed.data.readers.marks import marks_by_position
from proxfed.data.readers.odd_rows import OddRow, further_headings, summary_rows
from proxfed.data.readers.roles import find_column
from proxfed.data.readers.rows import RowGrid
from proxfed.data.readers.tabular import OR_MARK
from proxfed.data.schema.categories import MOST_CATEGORIES, clean, is_like_an_id
from proxfed.data.schema.serials import is_an_id, may_be_an_id
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError

# A column as the config names it.
Key: TypeAlias = str | int

MOST_LISTED_LEVELS = 30
WHOLE_NUMBER = re.compile(r"[0-9]{1,9}")
# Such as 3+, >5, 1-2 and "4 or more".
_BAND = re.compile(r"[<>\u2264\u2265]=? ?[0-9]+|[0-9]+ ?(\+|plus|(or |and )?(more|over)|(-|\u2013|to) ?[0-9]+)", re.I)


@dataclass(frozen=True)
class Profile:
    key: Key
    kind: str
    missing: NDArray[np.bool_]
    # Why it can be no feature.
    why_unusable: str = ""
    fault: str = ""
    may_be_an_id: bool = False
    # If it has few values: those, with None for a missing one, and each row's place among them.
    spellings: tuple[str | None, ...] = ()
    codes: NDArray[np.uint16] = field(default_factory=lambda: np.empty(0, dtype=np.uint16))
    # The rows of each cell that is no number.
    words: Mapping[str, int] = field(default_factory=dict)
    has_numbers: bool = False
    # Its numbers have leading zeros, or its format calls them categories.
    has_codes: bool = False
    # Its format tells numbers, text and missing cells apart.
    has_types: bool = False
    # In `data.categories`, and in `data.missing_marks`.
    is_declared: bool = False
    has_listed_marks: bool = False

    def levels(self, rows: NDArray[np.bool_]) -> set[str]:
        return {level for code in np.unique(self.codes[rows]) if (level := self.spellings[code]) is not None}


@dataclass(frozen=True)
class FileProfile:
    source: str
    # By their `identity`. Named ones come first.
    columns: dict[Key, Profile]
    odd_rows: list[OddRow]
    # The first cells of comments that may be rows.
    commented: list[str]


def by_column(files: Sequence[FileProfile]) -> dict[Key, list[Profile]]:
    """Under the name that each has in the first file that has it."""
    everywhere: dict[Key, list[Profile]] = {}
    for file in files:
        for each, profile in file.columns.items():
            everywhere.setdefault(each, []).append(profile)
    return {profiles[0].key: profiles for profiles in everywhere.values()}


def are_bands(profiles: list[Profile]) -> bool:
    """Whether a column, in all its files, holds a few whole numbers and also ranges of them."""
    levels = {level for profile in profiles for level in profile.spellings if level is not None}
    others = [level for level in levels if not WHOLE_NUMBER.fullmatch(level)]
    # Measurements with a limit of detection, such as <5, have more values or fewer rows for each.
    are_few = len(levels) <= min(12, sum(len(profile.missing) for profile in profiles) // 4)
    is_mixed = are_few and 0 < len(others) < len(levels)
    return (
        is_mixed
        and all(each.spellings and isinstance(each.key, str) for each in profiles)
        and all(map(_BAND.fullmatch, others))
    )


def key_of(grid: Grid, position: int) -> Key:
    return grid.name(position) or position


def identity(key: Key) -> Key:
    """What matches a column across files."""
    return key.casefold() if isinstance(key, str) else key


def profile_file(grid: Grid, options: ReadOptions) -> FileProfile:
    """Without the columns of `options.drop`."""
    grid.way_out = "leave {} in data.drop"
    left_out = grid.fillers | {find_column(grid, key) for key in options.drop}
    names = {column: grid.name(column) for column in range(grid.width)}
    dropped_names = {names[column] for column in left_out if column is not None} - {""}
    positions = [column for column, name in names.items() if column not in left_out and name not in dropped_names]
    if not positions:
        raise InputError(f"data.drop leaves no column of {grid.locator.source}; check the key")
    declared = list(options.declared_levels(grid.names))
    columns, lines = collect(grid, positions, declared, marks_by_position(names, options))
    if not lines:
        raise InputError(f"data.skip_rows leaves no row of {grid.locator.source}; check the key")
    firsts: dict[Key, Column] = {}
    profiles = []
    for column in columns:
        first = firsts.setdefault(key_of(grid, column.position), column)
        profiles.append(_profile(column, column.position in declared) if first is column else _copy(column, first))
    profiles.sort(key=lambda profile: isinstance(profile.key, int))
    odd_rows = [*further_headings(grid, columns), *summary_rows(grid, columns)]
    by_identity = {identity(profile.key): profile for profile in profiles}
    return FileProfile(grid.locator.source, by_identity, odd_rows, commented_rows(grid))


def _copy(column: Column, first: Column) -> Profile:
    """Of two columns with one name and different cells, only the user knows which is meant."""
    (ours, our_rows), (theirs, their_rows) = column.spellings(), first.spellings()
    if ours != theirs or not np.array_equal(our_rows, their_rows):
        column.grid.refuse_repeated_names([column.position], "rename one of the columns, or add {} to data.drop")
    return Profile(column.position, column.kind, column.missing, f"a copy of {column.grid.key(first.position)}")


def _profile(column: Column, is_declared: bool) -> Profile:
    grid, present = column.grid, int(np.count_nonzero(~column.missing))
    name, kind = grid.name(column.position), "text" if is_declared else column.kind
    profile = Profile(key_of(grid, column.position), kind, column.missing)
    if grid.names and not name:
        return replace(profile, why_unusable="has no name")
    if kind == "dates":
        return replace(profile, why_unusable="dates or times")
    profile = replace(
        profile,
        words=column.word_counts,
        has_numbers=column.has_numbers,
        has_codes=has_codes(column) or (column.position in grid.categorical and column.has_numbers and kind == "text"),
        has_types=not isinstance(grid, RowGrid),
        is_declared=is_declared,
        has_listed_marks=column.marks.are_listed,
    )
    if few := column.few_spellings(MOST_CATEGORIES if is_declared else MOST_LISTED_LEVELS):
        spellings = tuple(None if column.is_gap(cell) else clean(cell) for cell in few[0])
        profile = replace(profile, spellings=spellings, codes=few[1].astype(np.uint16))
    if is_declared:
        return profile
    try:
        if kind == "text":
            _, values = column.categories()
            is_an_id_or_text = is_like_an_id(name, len(values), present)
            if is_an_id_or_text and not column.has_numbers:
                return replace(profile, why_unusable="like an id or free text")
            column.way_out += OR_MARK * (column.word_among_measurements() is not None)
            refuse_measurements(column)
            if is_an_id_or_text:
                return replace(profile, why_unusable="like an id or free text")
            refuse_as_feature(column, values)
            return profile
        column.way_out += OR_MARK
        if is_an_id(name, numbers := column.numbers()):
            return replace(profile, why_unusable="like an id")
        return replace(profile, may_be_an_id=may_be_an_id(name, numbers))
    except InputError as error:
        return replace(profile, why_unusable="has a cell that cannot be read", fault=str(error))
