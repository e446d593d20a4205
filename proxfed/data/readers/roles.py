"""Gives each column of a table its role: feature, label, group, time, offset, weight or none."""

from dataclasses import dataclass

from proxfed.data.key_values import OTHER_COLUMNS
from proxfed.data.readers.grid import Grid
from proxfed.data.schema.categories import clean
from proxfed.data.table import ROW_KEYS, ReadOptions
from proxfed.decoding import quoted
from proxfed.errors import InputError, suggestion


@dataclass(frozen=True)
class Roles:
    """Zero-based positions in the file."""

    features: list[int]
    label: int
    by: int | None
    # The names in `data.drop` that this file lacks, and may lack.
    absent: tuple[str, ...]
    # By the keys in `ROW_KEYS`.
    of_rows: dict[str, int]


def assign_roles(grid: Grid, options: ReadOptions) -> Roles:
    source = grid.locator.source

    def may_lack(column: str | int) -> bool:
        return options.purpose != "training" and isinstance(column, str) and find_column(grid, column) is None

    absent = tuple(str(column) for column in options.drop if grid.names and may_lack(column))
    dropped = {position_of(grid, "data.drop", column) for column in options.drop if column not in absent}
    # A repeated name drops each of its columns.
    dropped_names = set(map(grid.name, dropped)) - {""}
    dropped |= {column for column, name in enumerate(grid.names or ()) if name in dropped_names}
    label = None if options.label is None else position_of(grid, "data.label", options.label)
    lacks_by = options.by is None or (options.purpose == "test" and find_column(grid, options.by) is None)
    by = None if options.by is None or lacks_by else position_of(grid, "data.by", options.by)
    if label in dropped:
        raise InputError(f"data.drop holds the label column of {source}; take it out, or change data.label")
    # The rows of a test file may count once each.
    named = {key: name for key, name in options.row_columns().items() if not _is_spared(grid, options, key, name)}
    of_rows = {key: _position_by_name(grid, f"data.{key}", name) for key, name in named.items()}
    taken = dropped | grid.fillers | {by, label, *of_rows.values()}
    features = [column for column in range(grid.width) if column not in taken]
    if label is None and features:
        label = features.pop()
    others = {"label": label, "by": by} | of_rows
    _refuse_two_roles(grid, others)
    if options.use:
        features = _used(grid, options, others, dropped)
    _check_categories(grid, options, others)
    for name in dict(options.missing_marks).keys() - {OTHER_COLUMNS, *absent}:
        _position_by_name(grid, "data.missing_marks", name)
    read = [*features, *(position for position in others.values() if position is not None)]
    grid.refuse_repeated_names(read, "rename one of the columns, or add {} to data.drop")
    if label is None or not features:
        if grid.width > 1:
            raise InputError(f"{source} has no feature column left beside the label; check data.drop and data.by")
        remedy = "separate the columns with commas, semicolons or tabs, or set data.format: libsvm"
        raise InputError(f"{source} has a single column, so no feature column; {remedy}")
    for column in features:
        if grid.names is not None and not grid.names[column]:
            raise InputError(f"{source}: column {column + 1} has no name; give it one, or add {column} to data.drop")
    return Roles(features, label, by, absent, of_rows)


def _is_spared(grid: Grid, options: ReadOptions, key: str, name: str) -> bool:
    return key == "weight" and options.purpose == "test" and find_column(grid, name) is None


def _refuse_two_roles(grid: Grid, roles: dict[str, int | None]) -> None:
    for key in roles.keys() & set(ROW_KEYS):
        for other, position in roles.items():
            if other != key and position is not None and position == roles[key]:
                first, second = sorted((key, other))
                raise InputError(f"data.{first} and data.{second} both name {grid.key(position)}; change one of them")


def _used(grid: Grid, options: ReadOptions, others: dict[str, int | None], dropped: set[int]) -> list[int]:
    used = [_position_by_name(grid, "data.use", name) for name in options.use]
    if options.label is None and (label := others["label"]) in used:
        raise InputError(f"data.use holds {grid.key(label)}, the last column; name the label in data.label")
    for key, position in (*others.items(), *(("drop", each) for each in dropped)):
        if position in used:
            raise InputError(f"data.use and data.{key} both name {grid.key(position)}; take it out of one")
    return list(dict.fromkeys(used))


def _check_categories(grid: Grid, options: ReadOptions, others: dict[str, int | None]) -> None:
    """A column that is left out may stay declared, but a misspelt name must not leave a category a number."""
    dropped, seen = {str(name).casefold() for name in options.drop}, set()
    for name, _ in options.categories:
        if name.casefold() in dropped:
            continue
        if (position := _position_by_name(grid, "data.categories", name)) in seen:
            raise InputError(f"data.categories names {grid.key(position)} twice; keep one")
        seen.add(position)
        for key in (key for key, other in others.items() if other == position and key != "by"):
            remedy = "list its values in data.classes" if key == "label" else "take it out"
            raise InputError(f"data.categories is for features, and {grid.key(position)} is the {key}; {remedy}")


def _position_by_name(grid: Grid, key: str, name: str) -> int:
    if grid.names is None:
        raise InputError(f"{key} finds columns by name, and {grid.locator.source} has no header; set data.columns")
    if name.isdecimal() and find_column(grid, name) is None:
        raise InputError(f"{key}: {grid.locator.source} has no column {quoted(name)}; give a name, not a position")
    return position_of(grid, key, name)


def find_column(grid: Grid, column: str | int) -> int | None:
    """By position, else by exact name, else by name in any letter case."""
    if isinstance(column, int) and 0 <= column < grid.width:
        return column
    names, name = grid.names or (), clean(str(column))
    if name in names:
        return names.index(name)
    matches = [position for position, other in enumerate(names) if other.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else None


def position_of(grid: Grid, key: str, column: str | int) -> int:
    """`key` is what named the column, and starts the message of an `InputError`."""
    if (position := find_column(grid, column)) is not None:
        return position
    source, name = grid.locator.source, clean(str(column))
    if isinstance(column, int):
        problem = f"{source} has no column {column}; positions go from 0 to {grid.width - 1}"
    elif grid.names is None:
        remedy = "set data.header or data.columns, or give a zero-based position"
        problem = f"{source} has no header to find {quoted(name)} in; {remedy}"
    else:
        choices = (other[:40] for other in grid.names if other)
        problem = f"{source} has no column {quoted(name)}; {suggestion(name, choices)}"
    raise InputError(f"{key}: {problem}")
