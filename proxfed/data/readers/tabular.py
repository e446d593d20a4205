"""From the grid of any table format to features, labels and groups."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats
from proxfed.data.doubts import Doubt
from proxfed.data.readers.column import Column, collect
from proxfed.data.readers.decimal_marks import check_decimal_marks
from proxfed.data.readers.disclosure import refuse_as_feature, refuse_measurements
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.guesses import doubts_about
from proxfed.data.readers.levels import read_levels
from proxfed.data.readers.marks import marks_by_position
from proxfed.data.readers.odd_rows import further_headings, summary_rows
from proxfed.data.readers.roles import assign_roles
from proxfed.data.readers.row_values import row_values
from proxfed.data.schema.categories import Categories, is_like_an_id
from proxfed.data.schema.labels import are_spelled
from proxfed.data.schema.serials import may_be_an_id
from proxfed.data.table import ReadOptions, Remarks, Table
from proxfed.decoding import quoted
from proxfed.errors import InputError, listing

OR_MARK = "; if it means that the value is missing, list it in data.missing_marks"
_ROWS_AT_A_TIME = 4096


def read_grid(grid: Grid, options: ReadOptions) -> Table:
    source = grid.locator.source
    if options.features is not None:
        raise InputError(f"data.features is for LIBSVM files, but {source} is a table; remove the key")
    roles = assign_roles(grid, options)
    names = None if grid.names is None else tuple(map(grid.name, roles.features))
    declared = options.declared_levels(names)
    keys = [roles.label] if roles.by is None else [roles.label, roles.by]
    verbatim = [*keys, *(roles.features[place] for place in declared)]
    marks = marks_by_position({column: grid.name(column) for column in range(grid.width)}, options)
    columns, lines = collect(grid, [*roles.features, *keys, *roles.of_rows.values()], verbatim, marks)
    if not lines:
        raise InputError(f"data.skip_rows leaves no row of {source}; check the key")
    _refuse_odd_rows(grid, columns, roles.label, options.missing)
    rest = iter(columns[len(roles.features) :])
    features, (label, *by) = columns[: len(roles.features)], [next(rest) for _ in keys]
    of_rows = dict(zip(roles.of_rows, rest, strict=True))
    values, categories = feature_values(features, options.purpose == "test", declared)
    _refuse_misspelt_drop(roles.absent, [features[column] for column in categories])
    gaps = dict(zip(features, np.ascontiguousarray(np.isnan(values).T), strict=True))
    gaps |= {column: column.missing for column in columns[len(features) :]}
    numbers = {key: row_values(key, column) for key, column in of_rows.items()}
    # A row of weight 0 is as good as absent.
    counted = numbers["weight"] != 0 if "weight" in numbers else np.full(len(lines), True)
    if not counted.any():
        raise InputError(f"{source}: every row has the weight 0, so none is left; check data.weight")
    needed = {label: "label"} | dict.fromkeys(by, "data.by value") | {column: key for key, column in of_rows.items()}
    gaps = gaps if counted.all() else {column: each & counted for column, each in gaps.items()}
    kept = _complete_rows(gaps, needed, options.missing) & counted
    if not kept.any():
        remedy = "put the emptiest columns in data.drop, or set data.missing: mean"
        raise InputError(f"{source}: every row has a missing cell, so none is left; {remedy}")
    for place, levels in declared.items():
        if levels:
            categories[place] = _only_declared(features[place], values[:, place], kept, levels, options.tolerant)
    labels = _labels(label, kept, options)
    numeric = [column for place, column in enumerate(features) if place not in categories] + [*of_rows.values()]
    check_decimal_marks(grid, [*numeric, label] if labels.dtype.kind == "f" else numeric)
    text = [features[place] for place in categories if place not in declared]
    doubts = doubts_about(grid, numeric, text, None if options.classes else label, by[0] if by else None)
    remarks = _remarks(features, values, categories, counted & ~kept & (options.purpose == "site"), tuple(doubts))
    return Table(
        features=_moved_up(values, kept),
        labels=labels,
        origin=grid.origin,
        names=names,
        groups=by[0].texts(kept) if by else None,
        label_column=f"column {roles.label} (from 0)" if grid.names is None else quoted(grid.name(roles.label)),
        categories=categories,
        guessed=grid.guessed,
        absent=roles.absent,
        times=numbers["time"][kept] if "time" in numbers else None,
        offsets=numbers["offset"][kept] if "offset" in numbers else None,
        weights=numbers["weight"][kept] if "weight" in numbers else None,
        remarks=remarks,
    )


def _refuse_odd_rows(grid: Grid, columns: Sequence[Column], label: int, missing: str) -> None:
    """They would pass for data where their words are in a text column or a dropped one."""
    for odd in further_headings(grid, columns):
        raise odd.error
    for odd in summary_rows(grid, columns, of_values=[label]):
        if not (missing == "drop" and any(column.missing[odd.row] for column in columns)):
            raise odd.error


def _labels(column: Column, kept: NDArray[np.bool_], options: ReadOptions) -> NDArray[Any]:
    if any(isinstance(each, str) for each in options.classes):
        return column.texts(kept, exact=options.classes if are_spelled(options.classes) else ())
    labels = column.labels(kept)
    if labels.dtype.kind != "f" and not options.classes and options.purpose != "test":
        if options.purpose == "site":
            _refuse_id_as_label(column, labels)
        column.way_out = f"list the classes in data.classes{OR_MARK}"
        refuse_measurements(column)
    return labels


def _moved_up(values: Floats, kept: NDArray[np.bool_]) -> Floats:
    """The kept rows, in the memory of `values` if they are most of it."""
    if kept.all():
        return values
    if 2 * len(rows := np.flatnonzero(kept)) < len(values):
        return values[rows]
    for start in range(0, len(rows), _ROWS_AT_A_TIME):
        part = rows[start : start + _ROWS_AT_A_TIME]
        values[start : start + len(part)] = values[part]
    return values[: len(rows)]


def _remarks(
    features: Sequence[Column], values: Floats, text: Categories, left_out: NDArray[np.bool_], doubts: tuple[Doubt, ...]
) -> Remarks:
    names = {place: column.grid.name(column.position) for place, column in enumerate(features) if place not in text}
    serials = tuple(place for place, name in names.items() if may_be_an_id(name, values[:, place]))
    gaps = np.isnan(values[left_out]).sum(axis=0).tolist() if left_out.any() else ()
    return Remarks(serials, int(left_out.sum()), tuple(gaps), doubts)


def feature_values(
    columns: Sequence[Column], stays_here: bool = False, declared: Categories | None = None
) -> tuple[Floats, dict[int, tuple[str, ...]]]:
    """As a `Table` holds them. With `stays_here` the text values are told to nobody, so any number of them will do."""
    values, categories = np.empty((len(columns[0].missing), len(columns))), {}
    numeric = {}
    for place, column in enumerate(columns):
        if declared and place in declared:
            values[:, place], categories[place] = read_levels(column, declared[place])
            if not (stays_here or declared[place]):
                column.way_out = f"list its levels in data.categories, or {column.way_out}"
                refuse_as_feature(column, categories[place], are_levels=True)
        elif column.kind == "dates":
            problem = "dates and times are no features; turn them into numbers, such as an age"
            raise column.error(int(column.missing.argmin()), f"{problem}, or {column.way_out}")
        elif column.kind == "text":
            values[:, place], categories[place] = column.categories()
            if declared is not None and column.word_among_measurements() is not None:
                column.way_out += f", or list its levels in data.categories{OR_MARK}"
            if not stays_here:
                refuse_as_feature(column, categories[place])
        else:
            if declared is not None and column.grid.names:
                column.way_out += ", or to data.categories if its values are levels"
            column.way_out += OR_MARK * (declared is not None)
            numeric[place] = column.numbers()
    # Some rows at a time, which stay in the cache while their columns are written.
    for start in range(0, len(values), _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        for place, numbers in numeric.items():
            values[rows, place] = numbers[rows]
    return values, categories


def _only_declared(
    column: Column, codes: Floats, kept: NDArray[np.bool_], levels: tuple[str, ...], tolerant: bool
) -> tuple[str, ...]:
    """Gives all other levels the code -1, which is that of none."""
    others = codes >= len(levels)
    if not tolerant and (others & kept).any():
        cell, listed = quoted(column.cell(row := int(np.argmax(others & kept)))), listing(map(quoted, levels))
        raise column.error(row, f"{cell} is none of the levels {listed}; correct it, or add it to data.categories")
    codes[others] = -1
    return levels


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


def _complete_rows(
    gaps: Mapping[Column, NDArray[np.bool_]], roles: Mapping[Column, str], missing: str
) -> NDArray[np.bool_]:
    """`roles` has the columns that are no features, which no mean can fill."""
    needed = list(roles if missing == "mean" else gaps)
    incomplete = np.zeros_like(gaps[needed[0]])
    for column in needed:
        incomplete |= gaps[column]
    if missing == "drop" or not incomplete.any():
        return ~incomplete
    row = int(incomplete.argmax())
    column = next(column for column in needed if gaps[column][row])
    if column in roles:
        role, remedy = roles[column], "or set data.missing: drop"
    else:
        role, remedy = "value", "set data.missing to drop or mean, or add the column to data.drop"
    if (cell := column.cell(row)).strip() and column.kind == "text":
        remedy += "; if it is a value, list the column's true marks in data.missing_marks, or [] for none"
    raise column.error(row, f"the {role} is missing ({quoted(cell)}); fill it in, {remedy}")
