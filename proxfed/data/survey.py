"""Looks through a user's files, and chooses the reading options with which they can be trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from proxfed.data.readers import open_file
from proxfed.data.readers.column import Column, collect
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.roles import find_column, position_of
from proxfed.data.schema.categories import is_like_an_id, is_named_like_an_id
from proxfed.data.table import ReadOptions, Table
from proxfed.errors import InputError

# A column as the config names it.
Key: TypeAlias = str | int

_LABEL_NAMES = ("label", "target", "outcome")
# Fewer rows may count up by chance.
_LEAST_COUNTED_ROWS = 20


@dataclass
class Survey:
    options: ReadOptions = field(default_factory=ReadOptions)
    # Why this is the label, why each column is dropped, and why `missing` is what it is. None quotes a cell.
    label_reason: str = ""
    drop_reasons: dict[Key, str] = field(default_factory=dict)
    missing_reason: str = ""
    # What keeps columns from being used, and could be corrected. These do quote cells.
    faults: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Profile:
    """One column of one file."""

    key: Key
    kind: str
    missing: NDArray[np.bool_]
    # Why it can be no feature.
    why_unusable: str = ""
    fault: str = ""


def survey(paths: Sequence[Path], label: str | None) -> Survey:
    files, label_key = [], None
    for path in paths:
        content = open_file(path, ReadOptions(label=label))
        if isinstance(content, Table):
            return Survey()
        if label is not None:
            is_position = label.isdecimal() and len(label) < 10 and find_column(content, label) is None
            position = position_of(content, "--label", int(label) if is_position else label)
            label_key = _key(content, position) if label_key is None else label_key
        files.append(_profiles(content))
        if isinstance(next(iter(files[0])), int) != isinstance(next(iter(files[-1])), int):
            raise InputError(f"only one of {paths[0]} and {path} has a header; give both the same column names")
    return _choose(files, label_key)


def _key(grid: Grid, position: int) -> Key:
    return grid.name(position) or position


def _identity(key: Key) -> Key:
    return key.casefold() if isinstance(key, str) else key


def _profiles(grid: Grid) -> dict[Key, _Profile]:
    """By what matches a column across files. Named ones come first."""
    grid.way_out = "leave {} in data.drop"
    columns, _ = collect(grid, [column for column in range(grid.width) if column not in grid.fillers])
    profiles = sorted(map(_profile, columns), key=lambda profile: isinstance(profile.key, int))
    return {_identity(profile.key): profile for profile in profiles}


def _profile(column: Column) -> _Profile:
    name, present = column.grid.name(column.position), int(np.count_nonzero(~column.missing))
    profile = _Profile(_key(column.grid, column.position), column.kind, column.missing)
    if column.grid.names and not name:
        return replace(profile, why_unusable="has no name")
    if column.kind == "dates":
        return replace(profile, why_unusable="dates or times")
    try:
        if column.kind == "text":
            _, values = column.categories()
            if is_like_an_id(name, len(values), present):
                return replace(profile, why_unusable="like an id or free text")
            column.refuse_as_feature(values)
        elif is_named_like_an_id(name) or _counts_the_rows(column.numbers()):
            return replace(profile, why_unusable="like an id")
    except InputError as error:
        return replace(profile, why_unusable="has a cell that cannot be read", fault=str(error))
    return profile


def _counts_the_rows(numbers: NDArray[np.float64]) -> bool:
    return len(numbers) >= _LEAST_COUNTED_ROWS and bool(np.all(np.diff(numbers) == 1))


def _choose(files: list[dict[Key, _Profile]], label: Key | None) -> Survey:
    everywhere: dict[Key, list[_Profile]] = {}
    for file in files:
        for identity, profile in file.items():
            everywhere.setdefault(identity, []).append(profile)
    columns = {profiles[0].key: profiles for profiles in everywhere.values()}
    reasons = {key: reason for key, profiles in columns.items() if (reason := _why_unusable(profiles, len(files)))}
    label, label_reason = _default_label(columns, reasons) if label is None else (label, "")
    reasons.pop(label, None)
    features = [profiles for key, profiles in columns.items() if key != label and key not in reasons]
    if not features:
        found = "; ".join(f"{key!r}: {reason}" for key, reason in list(reasons.items())[:5])
        raise InputError(f"no column beside the label {label!r} can be a feature ({found or 'there is none'})")
    missing, missing_reason = _missing(features, columns[label])
    faults = [profile.fault for key in reasons for profile in columns[key] if profile.fault]
    return Survey(
        ReadOptions(label=label, drop=tuple(reasons), missing=missing), label_reason, reasons, missing_reason, faults
    )


def _why_unusable(profiles: list[_Profile], files: int) -> str:
    missing = np.concatenate([profile.missing for profile in profiles])
    if why_unusable := next((profile.why_unusable for profile in profiles if profile.why_unusable), ""):
        return why_unusable
    if len(profiles) < files:
        return f"in only {len(profiles)} of the {files} files"
    if {"text", "numbers"} <= {profile.kind for profile in profiles}:
        return "text in one file, but numbers in another"
    return f"missing in {missing.mean():.0%} of the rows" if missing.mean() > 0.5 else ""


def _default_label(columns: dict[Key, list[_Profile]], reasons: dict[Key, str]) -> tuple[Key, str]:
    by_identity = {_identity(key): key for key in columns}
    # A label with a fault must be corrected, not passed over for its neighbour.
    usable = [key for key in columns if key not in reasons or any(profile.fault for profile in columns[key])]
    named = [by_identity[name] for name in _LABEL_NAMES if by_identity.get(name) in usable]
    last = list(columns)[-1]
    if named and last not in named:
        return named[0], "chosen for its name"
    if last in usable or not usable:
        return last, "the last column"
    return usable[-1], "the last column that can be used"


def _missing(features: list[list[_Profile]], label: list[_Profile]) -> tuple[str, str]:
    def rows_with_a_gap(columns: list[list[_Profile]]) -> int:
        files = zip(*columns, strict=True)
        return sum(int(np.any([profile.missing for profile in file], axis=0).sum()) for file in files)

    rows = sum(len(profile.missing) for profile in label)
    if rows_with_a_gap([label]):
        lost = f"{rows_with_a_gap([label, *features]):,} of {rows:,} rows"
        return "drop", f"some labels are missing, so the {lost} with any missing cell are left out"
    if gaps := rows_with_a_gap(features):
        return "mean", f"{gaps:,} of {rows:,} rows have a missing cell, which gets its column's mean"
    return "error", ""
