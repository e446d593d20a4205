"""Finds a trained model's columns in a new file, and prepares every row of it as the training did."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats, Ints, Matrix
from proxfed.data.readers import open_file
from proxfed.data.readers.column import Column, check_decimal_marks, collect
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.levels import read_levels
from proxfed.data.readers.libsvm import MAX_INDEX
from proxfed.data.readers.roles import find_column
from proxfed.data.readers.row_values import row_values
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.categories import clean, fold
from proxfed.data.schema.terms import site_column, site_positions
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
    content = open_file(path, ReadOptions(features=features, label=label, drop=known, purpose="prediction"))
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
    positions, label = _by_name(grid, schema) if schema.names and grid.names else _by_position(grid, schema)
    by = site_column(schema.reading) if schema.sites else schema.reading.by
    needs_site = bool(schema.sites) and given_site is None
    site = find_column(grid, by) if isinstance(by, str) and (needs_site or label is not None) else None
    if needs_site and site is None:
        in_file = f"add a column {quoted(by)} with each row's site, or " if isinstance(by, str) else ""
        raise InputError(f"the model has site effects; {in_file}name one of {listing(schema.sites)} with --site")
    site = None if given_site is not None else site
    keys, declared = [key for key in (site, label) if key is not None], schema.reading.declared_levels(schema.names)
    of_rows = _row_positions(grid, schema, label is not None)
    verbatim = [*keys, *(positions[place] for place in declared)]
    columns, lines = collect(grid, [*positions, *of_rows.values(), *keys], verbatim)
    values, own, warnings = np.empty((len(lines), len(positions))), {}, []
    # The rows of a level or a site that the model has no term for, which would pass for the reference.
    unknown = np.full(len(lines), False)
    for place, column in enumerate(columns[: len(positions)]):
        if place in schema.categories:
            agreed = schema.categories[place]
            values[:, place], own[place] = read_levels(column, agreed) if place in declared else column.categories()
            if place in schema.references:
                warnings += _unseen(column, values[:, place], own[place], agreed, "there is no prediction for")
                is_unseen = np.array([value not in agreed for value in own[place]], dtype=np.bool_)
                unknown |= np.isin(values[:, place], np.flatnonzero(is_unseen))
            else:
                warnings += _unseen(
                    column, values[:, place], own[place], agreed, "it counts as none of the known values in"
                )
        else:
            values[:, place] = column.numbers()
    row_columns = dict(zip(of_rows, columns[len(positions) :], strict=False))
    numbers = {key: row_values(key, column) for key, column in row_columns.items()}
    numeric = [column for place, column in enumerate(columns[: len(positions) + len(of_rows)]) if place not in own]
    check_decimal_marks(grid, numeric)
    sites = None if given_site is None else np.full(len(lines), given_site)
    if needs_site:
        sites = _sites_of_rows(columns[-len(keys)], schema, warnings)
        unknown |= sites < 0
    features = schema.encode(values, own, sites)
    missing = np.isnan(features)
    lacking = missing.any(axis=1) & (fill is None)
    if "offset" in numbers and (gaps := np.isnan(numbers["offset"])).any():
        warnings.append(f"no prediction for {np.count_nonzero(gaps):,} of {len(lines):,} rows, which lack an offset")
        unknown |= gaps
    is_no_case = np.isin(lines, list(grid.empty_lines))
    if label != 0 and 0 not in positions and (caption := grid.caption_of_totals(lines[-1])):
        is_no_case[-1] = True
        warnings.append(f"no prediction for the last row, since {quoted(caption)} looks like a row of totals")
    complete, lacking = ~(lacking | is_no_case | unknown), lacking & ~is_no_case
    if lacking.any():
        first = f"{grid.locator.unit} {lines[int(lacking.argmax())]}"
        warnings.append(
            f"no prediction for {np.count_nonzero(lacking):,} of {len(lines):,} rows, first at {first}, since a "
            "cell is missing; a model trained with data.missing: mean fills it"
        )
    features = np.where(missing, 0.0 if fill is None else fill, features)
    rows = NewRows(features, complete, np.full(len(lines), False), warnings=warnings)
    rows.offsets = np.nan_to_num(numbers["offset"]) if "offset" in numbers else None
    rows.weights = np.nan_to_num(numbers["weight"]) if "weight" in numbers else None
    rows.times = numbers.get("time")
    if label is not None:
        _add_labels(rows, columns[-1], numeric)
        if site is not None:
            _add_sites(rows, columns[-2])
    return rows


def _row_positions(grid: Grid, schema: Schema, has_label: bool) -> dict[str, int]:
    """An offset is part of the score. Times and weights only serve to compare the predictions with the labels."""
    reading, found = schema.reading, {}
    for key, name in reading.row_columns().items():
        position = find_column(grid, name)
        if grid.names is None and has_label:
            position = _place_among(reading.columns or (), name)
        if position is None and key == "offset":
            raise InputError(f"{grid.locator.source} lacks the model's offset {quoted(name)}; add it, with 0 for none")
        if position is not None and (has_label or key == "offset"):
            found[key] = position
    return found


def _sites_of_rows(column: Column, schema: Schema, warnings: list[str]) -> Ints:
    spellings, codes = column.spellings()
    sites = site_positions(np.array(list(map(clean, spellings))), schema.sites)[codes]
    if (others := sites < 0).any():
        rows, name = f"{np.count_nonzero(others):,} of {len(sites):,} rows", column.grid.key(column.position)
        warnings.append(f"no prediction for {rows}, whose {name} is none of the sites {listing(schema.sites)}")
    return sites


def _add_labels(rows: NewRows, label: Column, numeric: list[Column]) -> None:
    """Labels only serve the figures, so a fault in them stops no prediction."""
    try:
        labels = label.labels(~label.missing)
        if label.has_doubtful_marks:
            check_decimal_marks(label.grid, [*numeric, label])
    except InputError as error:
        rows.warnings.append(f"the predictions are not compared with the labels: {error}")
    else:
        rows.labels, rows.labelled, rows.label_column = labels, ~label.missing, label.grid.key(label.position)


def _add_sites(rows: NewRows, column: Column) -> None:
    try:
        names = column.texts(~column.missing)
    except InputError as error:
        rows.warnings.append(f"there are no figures by site: {error}")
    else:
        rows.sites = np.zeros(len(column.missing), dtype=names.dtype)
        rows.sites[~column.missing] = names


def _unseen(column: Column, codes: Floats, own: Sequence[str], agreed: Sequence[str], outcome: str) -> list[str]:
    unseen = [code for code, value in enumerate(own) if value not in agreed]
    if not unseen:
        return []
    values, rows = listing(quoted(own[code]) for code in unseen), np.count_nonzero(np.isin(codes, unseen))
    name, where = column.grid.key(column.position), f"{rows:,} row{'s' * int(rows > 1)}"
    return [f"no training row had {values} in the column {name}; {outcome} {where}"]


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
