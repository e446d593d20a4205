"""Gives each column of a table its role: feature, label, group or none."""

from dataclasses import dataclass

from proxfed.data.readers.grid import Grid
from proxfed.data.schema.categories import clean
from proxfed.data.table import ReadOptions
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


def assign_roles(grid: Grid, options: ReadOptions) -> Roles:
    source = grid.locator.source

    def may_lack(column: str | int) -> bool:
        return options.purpose != "training" and isinstance(column, str) and find_column(grid, column) is None

    absent = tuple(str(column) for column in options.drop if grid.names and may_lack(column))
    dropped = {position_of(grid, "data.drop", column) for column in options.drop if column not in absent}
    label = None if options.label is None else position_of(grid, "data.label", options.label)
    lacks_by = options.by is None or (options.purpose == "test" and find_column(grid, options.by) is None)
    by = None if options.by is None or lacks_by else position_of(grid, "data.by", options.by)
    if label in dropped:
        raise InputError(f"data.drop holds the label column of {source}; take it out, or change data.label")
    taken = dropped | grid.fillers | {by, label}
    features = [column for column in range(grid.width) if column not in taken]
    if label is None and features:
        label = features.pop()
    if label is None or not features:
        if grid.width > 1:
            raise InputError(f"{source} has no feature column left beside the label; check data.drop and data.by")
        remedy = "separate the columns with commas, semicolons or tabs, or set data.format: libsvm"
        raise InputError(f"{source} has a single column, so no feature column; {remedy}")
    for column in features:
        if grid.names is not None and not grid.names[column]:
            raise InputError(f"{source}: column {column + 1} has no name; give it one, or add {column} to data.drop")
    return Roles(features, label, by, absent)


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
        problem = f"{source} has no header to find {quoted(name)} in; set data.columns, or give a zero-based position"
    else:
        choices = (other[:40] for other in grid.names if other)
        problem = f"{source} has no column {quoted(name)}; {suggestion(name, choices)}"
    raise InputError(f"{key}: {problem}")
