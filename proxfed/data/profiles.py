"""What each column of one file looks like, before any has a role."""

import re
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from proxfed.data.readers.cells import is_missing
from proxfed.data.readers.column import Column, collect
from proxfed.data.readers.grid import Grid
from proxfed.data.schema.categories import clean, is_like_an_id
from proxfed.data.schema.serials import is_an_id, may_be_an_id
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
    codes: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, dtype=np.uint8))

    def levels(self, rows: NDArray[np.bool_]) -> set[str]:
        return {level for code in np.unique(self.codes[rows]) if (level := self.spellings[code]) is not None}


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


def profiles_of(grid: Grid) -> dict[Key, Profile]:
    """By their `identity`. Named ones come first."""
    grid.way_out = "leave {} in data.drop"
    columns, _ = collect(grid, [column for column in range(grid.width) if column not in grid.fillers])
    profiles = sorted(map(_profile, columns), key=lambda profile: isinstance(profile.key, int))
    return {identity(profile.key): profile for profile in profiles}


def _profile(column: Column) -> Profile:
    name, present = column.grid.name(column.position), int(np.count_nonzero(~column.missing))
    profile = Profile(key_of(column.grid, column.position), column.kind, column.missing)
    if column.grid.names and not name:
        return replace(profile, why_unusable="has no name")
    if column.kind == "dates":
        return replace(profile, why_unusable="dates or times")
    if few := column.few_spellings(MOST_LISTED_LEVELS):
        spellings = tuple(None if is_missing(cell) else clean(cell) for cell in few[0])
        profile = replace(profile, spellings=spellings, codes=few[1].astype(np.uint8))
    try:
        if column.kind == "text":
            _, values = column.categories()
            if is_like_an_id(name, len(values), present):
                return replace(profile, why_unusable="like an id or free text")
            column.refuse_as_feature(values)
            return profile
        if is_an_id(name, numbers := column.numbers()):
            return replace(profile, why_unusable="like an id")
        return replace(profile, may_be_an_id=may_be_an_id(name, numbers))
    except InputError as error:
        return replace(profile, why_unusable="has a cell that cannot be read", fault=str(error))
