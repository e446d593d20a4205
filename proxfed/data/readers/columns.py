"""Gives each column of a table its role: feature, label, group or none."""

from dataclasses import dataclass
from pathlib import Path

from proxfed.data.readers.header import Layout, clean
from proxfed.data.table import ReadOptions
from proxfed.decoding import quoted
from proxfed.errors import InputError, suggestion


@dataclass(frozen=True)
class Roles:
    """Zero-based positions in the file."""

    features: list[int]
    label: int
    by: int | None


def assign_roles(path: Path, layout: Layout, options: ReadOptions) -> Roles:
    dropped = {_position(path, layout, "drop", column) for column in options.drop}
    by = None if options.by is None else _position(path, layout, "by", options.by)
    label = None if options.label is None else _position(path, layout, "label", options.label)
    if label in dropped:
        raise InputError(f"data.drop holds the label column of {path}; take it out, or change data.label")
    taken = dropped | {by, label}
    features = [column for column in range(layout.width) if column not in taken and not _is_filler(layout, column)]
    if label is None and features:
        label = features.pop()
    if label is None or not features:
        if layout.width > 1:
            raise InputError(f"{path} has no feature column left beside the label; check data.drop and data.by")
        remedy = "separate the columns with commas, semicolons or tabs, or set data.format: libsvm"
        raise InputError(f"{path} has a single column, so no feature column; {remedy}")
    for column in features:
        if layout.names is not None and not layout.names[column]:
            raise InputError(f"{path}: column {column + 1} has no name; give it one, or add {column} to data.drop")
    return Roles(features, label, by)


def _is_filler(layout: Layout, column: int) -> bool:
    """Whether a column is nameless and either empty or the row index that pandas and R write first."""
    if layout.names is None or layout.names[column]:
        return False
    cells = [row.cells[column].strip() for row in layout.rows if column < len(row.cells)]
    is_index = column == 0 and len(set(cells)) == len(cells) and all(map(str.isdecimal, cells))
    return is_index or not any(cells)


def _position(path: Path, layout: Layout, key: str, column: str | int) -> int:
    if isinstance(column, int) and 0 <= column < layout.width:
        return column
    names, name = layout.names or (), clean(str(column))
    if name in names:
        return names.index(name)
    matches = [position for position, other in enumerate(names) if other.casefold() == name.casefold()]
    if len(matches) == 1:
        return matches[0]
    if isinstance(column, int):
        problem = f"{path} has no column {column}; positions go from 0 to {layout.width - 1}"
    elif layout.names is None:
        problem = f"{path} has no header to find {quoted(name)} in; set data.columns, or give a zero-based position"
    else:
        problem = f"{path} has no column {quoted(name)}; {suggestion(name, (other[:40] for other in names if other))}"
    raise InputError(f"data.{key}: {problem}")
