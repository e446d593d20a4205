"""Looks through a user's files, and chooses the reading options with which they can be trained on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from proxfed.data.profiles import (
    WHOLE_NUMBER,
    FileProfile,
    Key,
    Profile,
    are_bands,
    by_column,
    identity,
    key_of,
    profile_file,
)
from proxfed.data.readers import open_file
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.roles import find_column, position_of
from proxfed.data.reading_keys import with_rows_settled, with_types_settled
from proxfed.data.schema.categories import fold, in_order
from proxfed.data.schema.declared import declared_classes
from proxfed.data.table import ReadOptions, Table
from proxfed.errors import InputError

_LABEL_NAMES = ("label", "target", "outcome")
_MOST_CODES = 8
# A row of units hides the marks of missing cells, and those hide the codes.
_MOST_LOOKS = 4


@dataclass
class Survey:
    # With the keys that the user gave, and those that the files leave no doubt about.
    reading: ReadOptions
    label: Key | None = None
    time: str | None = None
    missing: str = "error"
    # Why this is the label, why each column is dropped, and why `missing` is what it is. None quotes a cell.
    label_reason: str = ""
    drop_reasons: dict[Key, str] = field(default_factory=dict)
    missing_reason: str = ""
    # The levels of the columns that are to be declared as categories, if they are to be listed; and of the numeric
    # ones that may be codes.
    categories: dict[Key, list[str]] = field(default_factory=dict)
    possible_codes: dict[Key, list[str]] = field(default_factory=dict)
    # What could be corrected, once for each column. These do quote cells.
    warnings: list[str] = field(default_factory=list)


def survey(paths: Sequence[Path], given: ReadOptions, label: str | None, for_study: bool = False) -> Survey:
    """A study lists the levels of its categories, and fills in no missing cell."""
    found = Survey(replace(given, time=None))
    for look in range(1, _MOST_LOOKS + 1):
        if not (files := _profiles(found, paths, label, given.time)):
            return found
        reading = with_rows_settled(found.reading, files, label is not None or given.header is not None)
        reading = with_types_settled(reading, files) if reading == found.reading else reading
        if reading == found.reading or look == _MOST_LOOKS:
            break
        found.reading = reading
    if given.time is not None and found.time == found.label:
        raise InputError("--time names the label; the label is the event, and --time the length of follow-up")
    _choose(found, files, for_study)
    found.drop_reasons = dict.fromkeys(given.drop, "as --set asks") | found.drop_reasons
    _settle_reading(found, given)
    return found


def _profiles(found: Survey, paths: Sequence[Path], label: str | None, time: str | None) -> list[FileProfile]:
    """None for files without columns. Notes the label and the time."""
    files: list[FileProfile] = []
    for path in paths:
        content = open_file(path, replace(found.reading, label=label, purpose="site"))
        if isinstance(content, Table):
            if time is not None:
                raise InputError(f"--time: {path} has no named columns; save it as a table")
            return []
        files.append(profile_file(content, found.reading))
        label_key, time_key = _named(content, "--label", label), _named(content, "--time", time)
        if isinstance(time_key, int):
            raise InputError(f"--time: the column has no name in {path}; give the file a header")
        if {identity(key) for key in (label_key, time_key) if key is not None} - files[-1].columns.keys():
            raise InputError(f"the label or the time is among the columns of {path} that are left out; name another")
        if len(files) == 1:
            found.label, found.time = label_key, time_key
        if isinstance(next(iter(files[0].columns)), int) != isinstance(next(iter(files[-1].columns)), int):
            raise InputError(f"only one of {paths[0]} and {path} has a header; give both the same column names")
    return files


def _settle_reading(found: Survey, given: ReadOptions) -> None:
    """Takes back what was found for a column that is then dropped, or is no feature."""
    reading, listed = found.reading, {identity(name): levels for name, levels in given.categories if levels}
    levels = {key: tuple(each) for key, each in found.categories.items()}
    declared = {str(key): listed.get(identity(key), each) for key, each in levels.items() if key != found.label}
    are_classes = found.label in levels and given.time is None
    known = {identity(key) for key in (*levels, *found.drop_reasons)}
    found.reading = replace(
        reading,
        label=found.label,
        time=found.time,
        drop=tuple(found.drop_reasons),
        missing=found.missing,
        # A misspelt name stays, for the reader to report.
        categories=(*declared.items(), *(each for each in given.categories if identity(each[0]) not in known)),
        classes=given.classes or (declared_classes(levels[found.label]) if are_classes and found.label else ()),
        missing_marks=tuple(each for each in reading.missing_marks if each[0] not in found.drop_reasons),
    )


def _named(grid: Grid, option: str, column: str | None) -> Key | None:
    if column is None:
        return None
    is_position = column.isdecimal() and len(column) < 10 and find_column(grid, column) is None
    return key_of(grid, position_of(grid, option, int(column) if is_position else column))


def _choose(found: Survey, files: list[FileProfile], for_study: bool) -> None:
    columns = by_column(files)
    needed = [] if found.time is None else [columns.pop(found.time)]
    reasons = {key: reason for key, each in columns.items() if (reason := _why_unusable(each, len(files), for_study))}
    if found.label is None and columns:
        found.label, found.label_reason = _default_label(columns, reasons)
        _refuse_other_labels(found.label, files, columns)
    found.drop_reasons = reasons = {key: reason for key, reason in reasons.items() if key != found.label}
    features = {key: profiles for key, profiles in columns.items() if key != found.label and key not in reasons}
    if not features or found.label is None:
        why = "; ".join(f"{key!r}: {reason}" for key, reason in list(reasons.items())[:5])
        raise InputError(f"no column beside the label {found.label!r} can be a feature ({why or 'there is none'})")
    kept = _settle_missing(found, list(features.values()), [columns[found.label], *needed], for_study)
    for key in reasons:
        found.warnings += [profile.fault for profile in columns[key] if profile.fault][:1]
    if (label := columns[found.label])[0].is_declared or are_bands(label):
        found.categories[found.label] = list(in_order(set.union(*map(Profile.levels, label, kept))))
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


def _refuse_other_labels(label: Key, files: list[FileProfile], columns: dict[Key, list[Profile]]) -> None:
    """The column that a file alone would offer as its label is not passed over because the others differ in it."""
    if identity(label) in _LABEL_NAMES and not _difference(label, files, columns[label]):
        return
    everywhere = {identity(key): profiles for key, profiles in columns.items()}
    for file in files:
        own = {profile.key: [profile] for each, profile in file.columns.items() if each in everywhere}
        reasons = {key: reason for key, each in own.items() if (reason := _why_unusable(each, 1, False))}
        key = _default_label(own, reasons)[0] if own else label
        if difference := _difference(key, files, everywhere[identity(key)]):
            raise InputError(f"{key!r} seems to be the label, but {difference}, or name another with --label")


def _difference(key: Key, files: list[FileProfile], profiles: list[Profile]) -> str:
    if lacking := [file.source for file in files if identity(key) not in file.columns]:
        return f"{lacking[0]} has no such column; give it one name in all files"
    sources = {profile.kind: file.source for file, profile in zip(files, profiles, strict=True)}
    if {"text", "numbers"} <= sources.keys() and not are_bands(profiles):
        found = f"as text in {sources['text']}, and as numbers in {sources['numbers']}"
        return f"it is coded differently: {found}; code it alike"
    return ""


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
    if profiles[0].is_declared:
        found.categories[key] = []
    # The config can declare only a column with a name.
    if isinstance(key, int) or not all(profile.spellings for profile in profiles):
        return
    levels = sorted(set.union(*map(Profile.levels, profiles, kept)))
    if are_bands(profiles):
        found.categories[key] = sorted(levels, key=_place_of_band)
    elif for_study and profiles[0].is_declared:
        found.categories[key] = list(in_order(levels))
    elif for_study and any(profile.kind == "text" for profile in profiles):
        # Declared levels keep their spelling, which would part Male from male.
        if levels and len(set(map(fold, levels))) == len(levels):
            found.categories[key] = sorted(levels, key=fold)
    elif for_study and 2 < len(levels) <= _MOST_CODES and all(map(WHOLE_NUMBER.fullmatch, levels)):
        found.possible_codes[key] = sorted(levels, key=int)


def _place_of_band(level: str) -> tuple[int, int]:
    return int(re.findall("[0-9]+", level)[0]), -1 if level[0] in "<\u2264" else int(not level.isdecimal())
