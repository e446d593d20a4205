"""Prepares every row of a new file as the training of a model did."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats, Ints, Matrix
from proxfed.data.new_columns import find_columns
from proxfed.data.readers import open_file
from proxfed.data.readers.cells import as_number, is_number, spelled
from proxfed.data.readers.column import Column, collect
from proxfed.data.readers.decimal_marks import check_decimal_marks
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.guesses import commented_rows
from proxfed.data.readers.levels import read_levels
from proxfed.data.readers.libsvm import MAX_INDEX
from proxfed.data.readers.marks import marks_by_position
from proxfed.data.readers.odd_rows import summary_rows
from proxfed.data.readers.row_values import row_values
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.categories import Categories, clean
from proxfed.data.schema.labels import are_spelled
from proxfed.data.schema.terms import site_positions
from proxfed.data.table import ReadOptions, Table
from proxfed.decoding import quoted
from proxfed.errors import InputError, listing, suggestion


@dataclass
class NewRows:
    # In the model's features, and the file's units.
    features: Matrix
    # The others are empty, are totals, or have a missing cell that the training gives no way to fill.
    # Their features mean nothing.
    complete: NDArray[np.bool_]
    labelled: NDArray[np.bool_]
    # Of the labelled rows.
    labels: NDArray[Any] = field(default_factory=lambda: np.empty(0))
    label_column: str = ""
    # Each row's value in the training's `data.by` column, if the file has that and labels. Empty where it is missing.
    sites: NDArray[np.str_] | None = None
    warnings: list[str] = field(default_factory=list)
    # Of every row, as in a `Table`. A file may lack its weights and times, and a row its time, which is then NaN.
    offsets: Floats | None = None
    weights: Floats | None = None
    times: Floats | None = None


def read_new_rows(path: Path, schema: Schema, fill: Floats | None, site: str | None = None) -> NewRows:
    """`site` is that of all rows, for a model with site effects."""
    position = None if site is None else _position_of_site(site, schema)
    # Names that are known to be columns settle whether a line such as `2019,2020,age` is the header.
    known = schema.reading.columns or schema.names or ()
    label = schema.reading.label if isinstance(schema.reading.label, str) else None
    # With a width, a file of nothing but labels is taken for LIBSVM.
    features = MAX_INDEX if schema.origin == "libsvm" else None
    reading = schema.reading
    options = ReadOptions(
        features=features,
        label=label,
        # Positions only settle which of two columns with one name is meant.
        drop=(*known, *(column for column in reading.drop if isinstance(column, int))),
        purpose="prediction",
        # A line of the training's files says nothing of this one.
        header=known[0] if known and reading.header is not None else None,
        skip_rows=reading.skip_rows,
        comments=reading.comments,
    )
    content = open_file(path, options)
    if isinstance(content, Table):
        return _from_sparse(path, content, schema, position)
    if schema.origin == "libsvm":
        raise InputError(f"{path} is a table, but the model was trained on LIBSVM files; give one of those")
    content.way_out = "empty the cell"
    return _from_grid(content, schema, fill, position)


def _position_of_site(site: str, schema: Schema) -> int:
    if not schema.sites:
        raise InputError("--site is for a model with model.site_effects, and this one has none; leave it out")
    if (position := int(site_positions(np.array([site]), schema.sites)[0])) < 0:
        raise InputError(f"--site: the model has no site {quoted(site)}; {suggestion(site, schema.sites)}")
    return position


def _from_sparse(path: Path, table: Table, schema: Schema, site: int | None) -> NewRows:
    if schema.reading.offset:
        raise InputError(
            f"{path} has no named columns, and the model needs {quoted(schema.reading.offset)}; give a table"
        )
    if schema.sites and site is None:
        raise InputError(f"the model has site effects; say with --site which of {listing(schema.sites)} {path} is from")
    table = table if site is None else replace(table, sites=np.full(len(table), site))
    if table.origin == "libsvm":
        if schema.origin not in ("libsvm", "unknown"):
            raise InputError(f"{path} is a LIBSVM file, but the model was trained on tables; give one of those")
        if schema.first_index and np.any(table.features.indices == 0):
            raise InputError(f"{path} counts its indices from 0, but the training files from 1; add 1 to each")
        schema = replace(schema, origin="libsvm")
    elif table.features.shape[1] != schema.columns or schema.categories:
        raise InputError(f"{path} does not have the model's {schema.columns} feature columns; check the file")
    labelled = ~np.isnan(table.labels) if table.labels.dtype.kind == "f" else np.full(len(table), True)
    return NewRows(schema.align(table), np.full(len(table), True), labelled, table.labels[labelled])


def _from_grid(grid: Grid, schema: Schema, fill: Floats | None, given_site: int | None) -> NewRows:
    positions, label, site, of_rows = find_columns(grid, schema, knows_site=given_site is not None)
    keys = [key for key in (site, label) if key is not None]
    grid.refuse_repeated_names(positions, "rename one of the columns")
    # A format that types its columns may have made a category of codes such as 0117.
    of_codes = [place for place, values in schema.categories.items() if any(map(_is_code, values))]
    verbatim = [*keys, *(positions[place] for place in (*schema.reading.declared_levels(schema.names), *of_codes))]
    names = {column: grid.name(column) for column in range(grid.width)}
    marks = marks_by_position(names | dict(zip(positions, schema.names or (), strict=False)), schema.reading)
    columns, lines = collect(grid, [*positions, *of_rows.values(), *keys], verbatim, marks)
    row_columns, warnings = dict(zip(of_rows, columns[len(positions) :], strict=False)), list[str]()
    values, own, unknown = _feature_values(columns[: len(positions)], schema, warnings)
    numeric = [column for place, column in enumerate(columns[: len(positions)]) if place not in own]
    offsets, sites = None, None if given_site is None else np.full(len(lines), given_site)
    if offset := row_columns.pop("offset", None):
        numeric.append(offset)
        if offset.missing.any():
            warnings.append(f"no prediction for {offset.missing.sum():,} of {len(lines):,} rows, which lack an offset")
        offsets, unknown = np.nan_to_num(row_values("offset", offset)), unknown | offset.missing
    check_decimal_marks(grid, numeric)
    if schema.sites and sites is None:
        sites = _sites_of_rows(columns[-len(keys)], schema, warnings)
        unknown |= sites < 0
    features = schema.encode(values, own, sites)
    missing = np.isnan(features)
    lacking = missing.any(axis=1) & (fill is None)
    is_no_case = np.isin(lines, list(grid.empty_lines))
    for odd in summary_rows(grid, columns, of_values={*positions, *([] if label is None else [label])}):
        is_no_case[odd.row] = True
        row = "the last row" if odd.row == len(lines) - 1 else f"{grid.locator.unit} {lines[odd.row]}"
        warnings.append(
            f"no prediction for {row}, since {quoted(odd.caption) if odd.caption else 'it'} looks like a row of totals"
        )
    if skipped := sorted(grid.skipped_lines):
        warnings.append(f"no prediction for {grid.locator.unit} {listing(skipped)}, which data.skip_rows names")
    if commented_rows(grid):
        warnings.append("the rows that start with '# ' are taken for comments, and have no line among the answers")
    complete, lacking = ~(lacking | is_no_case | unknown), lacking & ~is_no_case
    if lacking.any():
        first = f"{grid.locator.unit} {lines[int(lacking.argmax())]}"
        warnings.append(
            f"no prediction for {np.count_nonzero(lacking):,} of {len(lines):,} rows, first at {first}, since a "
            "cell is missing; a model trained with data.missing: mean fills it"
        )
    features = np.where(missing, 0.0 if fill is None else fill, features)
    rows = NewRows(features, complete, np.full(len(lines), False), warnings=warnings, offsets=offsets)
    if label is not None:
        _add_labels(rows, columns[-1], row_columns, numeric, schema)
        if site is not None:
            _add_sites(rows, columns[-2])
    return rows


def _is_code(value: str) -> bool:
    return (number := as_number(value)) is not None and spelled(number) != value


def _feature_values(
    columns: Sequence[Column], schema: Schema, warnings: list[str]
) -> tuple[Floats, Categories, NDArray[np.bool_]]:
    """As a `Table` holds them; and the rows with a new level, where that would pass for the reference level."""
    values, own = np.empty((len(columns[0].missing), len(columns))), {}
    declared, unknown = schema.reading.declared_levels(schema.names), np.full(len(values), False)
    for place, column in enumerate(columns):
        if (agreed := schema.categories.get(place)) is None:
            values[:, place] = column.numbers()
            continue
        values[:, place], own[place] = read_levels(column, agreed) if place in declared else column.categories()
        if unseen := {code: value for code, value in enumerate(own[place]) if value not in agreed}:
            rows, has_reference = np.isin(values[:, place], list(unseen)), place in schema.references
            unknown |= rows & has_reference
            outcome = "there is no prediction for" if has_reference else "it counts as none of the known values in"
            found = f"{listing(map(quoted, unseen.values()))} in the column {column.grid.key(column.position)}"
            warnings.append(f"no training row had {found}; {outcome} {rows.sum():,} row{'s' * int(rows.sum() > 1)}")
    return values, own, unknown


def _sites_of_rows(column: Column, schema: Schema, warnings: list[str]) -> Ints:
    spellings, codes = column.spellings()
    sites = site_positions(np.array(list(map(clean, spellings))), schema.sites)[codes]
    if (others := sites < 0).any():
        rows, name = f"{np.count_nonzero(others):,} of {len(sites):,} rows", column.grid.key(column.position)
        warnings.append(f"no prediction for {rows}, whose {name} is none of the sites {listing(schema.sites)}")
    return sites


def _add_labels(
    rows: NewRows, label: Column, row_columns: Mapping[str, Column], numeric: list[Column], schema: Schema
) -> None:
    """Labels, weights and times only serve the figures, so a fault in them stops no prediction."""
    try:
        # Declared classes are text even where most of them are numbers.
        classes = schema.task.classes
        exact = classes if are_spelled(classes) else ()
        is_declared = exact or any(isinstance(each, str) and is_number(each) for each in classes)
        labels = label.texts(~label.missing, exact) if is_declared else label.labels(~label.missing)
        numbers = {key: row_values(key, column) for key, column in row_columns.items()}
        if any(column.has_doubtful_marks for column in (label, *row_columns.values())):
            check_decimal_marks(label.grid, [*numeric, label, *row_columns.values()])
    except InputError as error:
        rows.warnings.append(f"the predictions are not compared with the labels: {error}")
    else:
        rows.labels, rows.labelled, rows.label_column = labels, ~label.missing, label.grid.key(label.position)
        rows.weights = np.nan_to_num(numbers["weight"]) if "weight" in numbers else None
        rows.times = numbers.get("time")


def _add_sites(rows: NewRows, column: Column) -> None:
    try:
        names = column.texts(~column.missing)
    except InputError as error:
        rows.warnings.append(f"there are no figures by site: {error}")
    else:
        rows.sites = np.zeros(len(column.missing), dtype=names.dtype)
        rows.sites[~column.missing] = names
