"""From the grid of any table format to features, labels and groups."""

import difflib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats
from proxfed.data.readers.column import Column, check_decimal_marks, collect
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.roles import assign_roles
from proxfed.data.schema.categories import Categories, is_like_an_id
from proxfed.data.table import ReadOptions, Table
from proxfed.decoding import quoted
from proxfed.errors import InputError


def read_grid(grid: Grid, options: ReadOptions) -> Table:
    source = grid.locator.source
    if options.features is not None:
        raise InputError(f"data.features is for LIBSVM files, but {source} is a table; remove the key")
    roles = assign_roles(grid, options)
    keys = [roles.label] if roles.by is None else [roles.label, roles.by]
    columns, lines = collect(grid, [*roles.features, *keys], verbatim=keys)
    features, (label, *by) = columns[: len(roles.features)], columns[len(roles.features) :]
    values, categories = feature_values(features, stays_here=options.purpose == "test")
    _refuse_misspelt_drop(roles.absent, [features[column] for column in categories])
    # A spreadsheet's row of sums would pass for data when its caption is in a text column or a dropped one.
    is_dropped = options.missing == "drop" and any(column.missing[-1] for column in columns)
    if not is_dropped and roles.label != 0 and (caption := grid.caption_of_totals(lines[-1])):
        raise grid.error(lines[-1], 0, f"{quoted(caption)} looks like a row of totals; delete the row")
    kept = _complete_rows(features, label, by, options.missing)
    if not kept.any():
        remedy = "put the emptiest columns in data.drop, or set data.missing: mean"
        raise InputError(f"{source}: every row has a missing cell, so none is left; {remedy}")
    labels = label.labels(kept)
    if options.purpose == "site" and labels.dtype.kind != "f":
        _refuse_id_as_label(label, labels)
    numeric = [column for place, column in enumerate(features) if place not in categories]
    check_decimal_marks(grid, [*numeric, label] if labels.dtype.kind == "f" else numeric)
    return Table(
        features=values if kept.all() else values[kept],
        labels=labels,
        origin=grid.origin,
        names=None if grid.names is None else tuple(map(grid.name, roles.features)),
        groups=by[0].texts(kept) if by else None,
        label_column=f"column {roles.label} (from 0)" if grid.names is None else quoted(grid.name(roles.label)),
        categories=categories,
        guessed=grid.guessed,
        absent=roles.absent,
    )


def feature_values(columns: Sequence[Column], stays_here: bool = False) -> tuple[Floats, Categories]:
    """As a `Table` holds them. With `stays_here` the text values are told to nobody, so any number of them will do."""
    values, categories = np.empty((len(columns[0].missing), len(columns))), {}
    for place, column in enumerate(columns):
        if column.kind == "dates":
            problem = "dates and times are no features; turn them into numbers, such as an age"
            raise column.error(int(column.missing.argmin()), f"{problem}, or {column.way_out}")
        if column.kind == "text":
            values[:, place], categories[place] = column.categories()
            if not stays_here:
                column.refuse_as_feature(categories[place])
        else:
            values[:, place] = column.numbers()
    return values, categories


def _refuse_id_as_label(column: Column, labels: NDArray[np.str_]) -> None:
    """A site tells the server its classes."""
    if is_like_an_id("", values := len(np.unique(labels)), len(labels)):
        problem = f"{values:,} different labels in {len(labels):,} rows are like an id or free text, not like classes"
        raise column.error(int(column.missing.argmin()), f"{problem}; name the label column in data.label")


def _refuse_misspelt_drop(absent: Sequence[str], text_columns: Sequence[Column]) -> None:
    """The server notices a name that no site has, but by then the values of the column that was meant have left."""
    names = {column.grid.name(column.position).casefold(): column for column in text_columns}
    for name in absent:
        for nearest in difflib.get_close_matches(name.casefold(), names, n=1, cutoff=0.8):
            grid, position = names[nearest].grid, names[nearest].position
            problem = f"{grid.locator.source} has no column {quoted(name)}"
            raise InputError(f"data.drop: {problem}; did you mean {grid.key(position)}?")


def _complete_rows(features: list[Column], label: Column, by: list[Column], missing: str) -> NDArray[np.bool_]:
    needed = [label, *by] if missing == "mean" else [*features, label, *by]
    incomplete = np.zeros_like(label.missing)
    for column in needed:
        incomplete |= column.missing
    if missing == "drop" or not incomplete.any():
        return ~incomplete
    row = int(incomplete.argmax())
    column = next(column for column in needed if column.missing[row])
    if column in features:
        role, remedy = "value", "set data.missing to drop or mean, or add the column to data.drop"
    else:
        role, remedy = "label" if column is label else "data.by value", "or set data.missing: drop"
    raise column.error(row, f"the {role} is missing ({quoted(column.cell(row))}); fill it in, {remedy}")
