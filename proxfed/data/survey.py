"""Looks through a user's files, and chooses the reading options with which they can be trained on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from proxfed.data.profiles import WHOLE_NUMBER, Key, Profile, are_bands, identity, key_of, profiles_of
from proxfed.data.readers import open_file
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.roles import find_column, position_of
from proxfed.data.schema.categories import fold
from proxfed.data.table import ReadOptions, Table
from proxfed.errors import InputError

_LABEL_NAMES = ("label", "target", "outcome")
_MOST_CODES = 8


@dataclass
class Survey:
    label: Key | None = None
    time: str | None = None
    missing: str = "error"
    # Why this is the label, why each column is dropped, and why `missing` is what it is. None quotes a cell.
    label_reason: str = ""
    drop_reasons: dict[Key, str] = field(default_factory=dict)
    missing_reason: str = ""
    # The levels of the columns that are to be declared as categories, and of the numeric ones that may be codes.
    categories: dict[Key, list[str]] = field(default_factory=dict)
    possible_codes: dict[Key, list[str]] = field(default_factory=dict)
    # What could be corrected, once for each column. These do quote cells.
    warnings: list[str] = field(default_factory=list)


def survey(paths: Sequence[Path], label: str | None, time: str | None = None, for_study: bool = False) -> Survey:
    """A study lists the levels of its categories, and fills in no missing cell."""
    files: list[dict[Key, Profile]] = []
    found = Survey()
    for path in paths:
        content = open_file(path, ReadOptions(label=label))
        if isinstance(content, Table):
            if time is not None:
                raise InputError(f"--time: {path} has no named columns; save it as a table")
            return found
        label_key, time_key = _named(content, "--label", label), _named(content, "--time", time)
        if isinstance(time_key, int):
            raise InputError(f"--time: the column has no name in {path}; give the file a header")
        if not files:
            found.label, found.time = label_key, time_key
        files.append(profiles_of(content))
        if isinstance(next(iter(files[0])), int) != isinstance(next(iter(files[-1])), int):
            raise InputError(f"only one of {paths[0]} and {path} has a header; give both the same column names")
    if time is not None and found.time == found.label:
        raise InputError("--time names the label; the label is the event, and --time the length of follow-up")
    everywhere: dict[Key, list[Profile]] = {}
    for file in files:
        for each, profile in file.items():
            everywhere.setdefault(each, []).append(profile)
    _choose(found, {profiles[0].key: profiles for profiles in everywhere.values()}, len(files), for_study)
    return found


def _named(grid: Grid, option: str, column: str | None) -> Key | None:
    if column is None:
        return None
    is_position = column.isdecimal() and len(column) < 10 and find_column(grid, column) is None
    return key_of(grid, position_of(grid, option, int(column) if is_position else column))


def _choose(found: Survey, columns: dict[Key, list[Profile]], files: int, for_study: bool) -> None:
    needed = [] if found.time is None else [columns.pop(found.time)]
    reasons = {key: reason for key, each in columns.items() if (reason := _why_unusable(each, files, for_study))}
    if found.label is None and columns:
        found.label, found.label_reason = _default_label(columns, reasons)
    found.drop_reasons = reasons = {key: reason for key, reason in reasons.items() if key != found.label}
    features = {key: profiles for key, profiles in columns.items() if key != found.label and key not in reasons}
    if not features or found.label is None:
        why = "; ".join(f"{key!r}: {reason}" for key, reason in list(reasons.items())[:5])
        raise InputError(f"no column beside the label {found.label!r} can be a feature ({why or 'there is none'})")
    kept = _settle_missing(found, list(features.values()), [columns[found.label], *needed], for_study)
    for key in reasons:
        found.warnings += [profile.fault for profile in columns[key] if profile.fault][:1]
    for key, profiles in features.items():
        _settle_levels(found, key, profiles, kept, for_study)
        if all(profile.may_be_an_id for profile in profiles):
            found.warnings.append(
                f"{key!r} rises with every row, like a serial number; if it is one, add it to data.drop"
            )


def _why_unusable(profiles: list[Profile], files: int, for_study: bool) -> str:
    missing, is_banded = np.concatenate([profile.missing for profile in profiles]), are_bands(profiles)
    if not is_banded and (why := next((profile.why_unusable for profile in profiles if profile.why_unusable), "")):
        return why
    if len(profiles) < files:
        return f"in only {len(profiles)} of the {files} files"
    if not is_banded and {"text", "numbers"} <= {profile.kind for profile in profiles}:
        return "text in one file, but numbers in another"
    if missing.mean() > 0.5:
        return f"missing in {missing.mean():.0%} of the rows"
    # A study keeps only complete rows, so this column would cost it most of a site.
    worst = max(profile.missing.mean() for profile in profiles)
    return f"missing in {worst:.0%} of one file's rows" if for_study and worst > 0.5 else ""


def _default_label(columns: dict[Key, list[Profile]], reasons: dict[Key, str]) -> tuple[Key, str]:
    by_identity = {identity(key): key for key in columns}
    # A label with a fault must be corrected, not passed over for its neighbour.
    usable = [key for key in columns if key not in reasons or any(profile.fault for profile in columns[key])]
    named = [by_identity[name] for name in _LABEL_NAMES if by_identity.get(name) in usable]
    last = list(columns)[-1]
    if named and last not in named:
        return named[0], "chosen for its name"
    if last in usable or not usable:
        return last, "the last column"
    return usable[-1], "the last column that can be used"


def _settle_missing(
    found: Survey, features: list[list[Profile]], needed: list[list[Profile]], for_study: bool
) -> list[NDArray[np.bool_]]:
    """Returns which rows of each file are kept."""

    def gaps_in(columns: list[list[Profile]]) -> list[NDArray[np.bool_]]:
        return [np.any([profile.missing for profile in file], axis=0) for file in zip(*columns, strict=True)]

    gaps = gaps_in([*needed, *features])
    count, rows = sum(int(each.sum()) for each in gaps), sum(map(len, gaps))
    lacks_labels = any(each.any() for each in gaps_in(needed))
    if count and (lacks_labels or for_study):
        cause = f"some labels{' or times' * (len(needed) > 1)} are missing"
        cause = cause if lacks_labels else "a filled cell would pass for a measured one"
        found.missing = "drop"
        found.missing_reason = f"{cause}, so the {count:,} of {rows:,} rows with any missing cell are left out"
        return [~each for each in gaps]
    if count:
        found.missing = "mean"
        found.missing_reason = f"{count:,} of {rows:,} rows have a missing cell, which gets its column's mean"
    return [np.ones_like(each) for each in gaps]


def _settle_levels(
    found: Survey, key: Key, profiles: list[Profile], kept: list[NDArray[np.bool_]], for_study: bool
) -> None:
    # The config can declare only a column with a name.
    if isinstance(key, int) or not all(profile.spellings for profile in profiles):
        return
    levels = sorted(set.union(*map(Profile.levels, profiles, kept)))
    if are_bands(profiles):
        found.categories[key] = sorted(levels, key=_place_of_band)
    elif for_study and any(profile.kind == "text" for profile in profiles):
        # Declared levels keep their spelling, which would part Male from male.
        if levels and len(set(map(fold, levels))) == len(levels):
            found.categories[key] = sorted(levels, key=fold)
    elif for_study and 2 < len(levels) <= _MOST_CODES and all(map(WHOLE_NUMBER.fullmatch, levels)):
        found.possible_codes[key] = sorted(levels, key=int)


def _place_of_band(level: str) -> tuple[int, int]:
    return int(re.findall("[0-9]+", level)[0]), -1 if level[0] in "<\u2264" else int(not level.isdecimal())
