"""Finds a trained model's columns in a new file."""

from collections.abc import Sequence
from typing import NamedTuple

from proxfed.data.readers.grid import Grid
from proxfed.data.readers.roles import find_column
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.categories import clean, fold
from proxfed.data.schema.terms import site_column
from proxfed.data.table import ReadOptions
from proxfed.decoding import quoted
from proxfed.errors import InputError, listing


class NewColumns(NamedTuple):
    """Zero-based positions in the file."""

    features: list[int]
    label: int | None
    site: int | None
    # By the keys in `ROW_KEYS`.
    of_rows: dict[str, int]


def find_columns(grid: Grid, schema: Schema, knows_site: bool) -> NewColumns:
    features, label = _by_name(grid, schema) if schema.names and grid.names else _by_position(grid, schema)
    site = None if knows_site else _site_position(grid, schema, label is not None)
    return NewColumns(features, label, site, _row_positions(grid, schema, label is not None))


def _site_position(grid: Grid, schema: Schema, has_label: bool) -> int | None:
    """Without site effects, the sites only serve to compare the predictions with the labels."""
    key = site_column(schema.reading) if schema.sites else schema.reading.by
    position = find_column(grid, key) if isinstance(key, str) and (schema.sites or has_label) else None
    if schema.sites and grid.names is None and has_label:
        position = _place_among(schema.reading.columns or (), key) if isinstance(key, str) else key
    if schema.sites and position is None:
        in_file = f"add a column {quoted(key)} with each row's site, or " if isinstance(key, str) else ""
        raise InputError(f"the model has site effects; {in_file}name one of {listing(schema.sites)} with --site")
    return position


def _row_positions(grid: Grid, schema: Schema, has_label: bool) -> dict[str, int]:
    """An offset is part of the score. Times and weights only serve to compare the predictions with the labels."""
    reading, found = schema.reading, {}
    for key, name in reading.row_columns().items():
        position = find_column(grid, name)
        if grid.names is None and has_label:
            position = _place_among(reading.columns or (), name)
        if position is None and key == "offset":
            remedy = "add it, with 0 for none" if grid.names else "give the file a header that names it"
            raise InputError(f"{grid.locator.source} lacks the model's offset {quoted(name)}; {remedy}")
        if position is not None and (has_label or key == "offset"):
            found[key] = position
    return found


def _by_name(grid: Grid, schema: Schema) -> tuple[list[int], int | None]:
    """The positions of the model's feature columns, and of the label if the file has it."""
    found = {name: find_column(grid, name) for name in schema.names or ()}
    if lacking := [quoted(name) for name, position in found.items() if position is None]:
        raise InputError(f"{grid.locator.source} lacks the model's columns {listing(lacking)}; add or rename them")
    positions, reading = [position for position in found.values() if position is not None], schema.reading
    if isinstance(reading.label, str):
        return positions, find_column(grid, reading.label)
    named = (find_column(grid, key) for key in _left_out(reading) if isinstance(key, str))
    spare = sorted(set(range(grid.width)) - {*positions, *named} - grid.fillers)
    if schema.label_column:
        labels = [column for column in spare if fold(quoted(grid.name(column))) == fold(schema.label_column)]
        return positions, labels[0] if labels else None
    # The label's name is not known. It is taken to be the one column that has no other role.
    return positions, spare[0] if len(spare) == 1 else None


def _by_position(grid: Grid, schema: Schema) -> tuple[list[int], int | None]:
    """The file has the columns of the training files, or those without the label, or the features alone."""
    source, reading, count = grid.locator.source, schema.reading, schema.columns
    if schema.names and not reading.columns:
        names = listing(map(quoted, schema.names))
        raise InputError(f"{source} has no header, and the model finds its columns by name; add one with {names}")
    width = len(reading.columns or ()) or count + len({*reading.drop, reading.by} - {None}) + 1
    features, label = _training_positions(schema, width)
    cells = [column for column in range(grid.width + grid.padding) if column not in grid.fillers]
    # Empty columns at the right may be missing values or just spare separators.
    for size in range(len(cells), grid.width - len(grid.fillers) - 1, -1):
        if size == width:
            return [cells[column] for column in features], cells[label]
        if size == width - 1:
            return [cells[column - (column > label)] for column in features], None
        if size == count:
            return cells[:count], None
    expected = f"the training files had {width} with the label, and {count} of them are features"
    raise InputError(f"{source} has {grid.width} columns, but {expected}; give it the same columns")


def _training_positions(schema: Schema, width: int) -> tuple[list[int], int]:
    """Where the training files had the features and the label."""
    reading = schema.reading
    exact = {clean(name): column for column, name in enumerate(reading.columns or ())}

    def position(key: str | int | None) -> int | None:
        return _place_among(reading.columns or (), key) if isinstance(key, str) else key

    taken = set(map(position, _left_out(reading)))
    free = [column for column in range(width) if column not in taken]
    label = free[-1] if (given := position(reading.label)) is None else given
    if schema.names:
        return [exact[name] for name in schema.names], label
    return [column for column in free if column != label], label


def _left_out(reading: ReadOptions) -> list[str | int | None]:
    return [*reading.drop, reading.by, *reading.row_columns().values()]


def _place_among(names: Sequence[str], key: str) -> int | None:
    exact = {clean(name): column for column, name in enumerate(names)}
    return exact.get(clean(key), {name.casefold(): column for name, column in exact.items()}.get(clean(key).casefold()))
