"""Reads a site's file under differential privacy, where no cell may cause an error or change what another one means.

The server chooses the options, and would learn of the rows from which of its choices fail. So a column is numeric
unless its levels are declared, and what does not fit counts as missing. Only the site's operator is told.
"""

import secrets
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.data.readers import open_file
from proxfed.data.readers.cells import as_number, as_truth
from proxfed.data.readers.column import Column, collect
from proxfed.data.readers.decimal_marks import check_decimal_marks
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.levels import read_levels
from proxfed.data.readers.libsvm import MAX_INDEX
from proxfed.data.readers.marks import marks_by_position
from proxfed.data.readers.odd_rows import further_headings, summary_rows
from proxfed.data.readers.roles import assign_roles
from proxfed.data.schema.categories import clean
from proxfed.data.schema.labels import Labelling, is_text, shown
from proxfed.data.table import LAYOUT_KEYS, ReadOptions, Table
from proxfed.decoding import quoted
from proxfed.errors import InputError


def read_cell_by_cell(path: Path, options: ReadOptions, warn: Callable[[str], None]) -> Table:
    """The table may have no rows. It raises only for a file that cannot be parsed, or lacks a column."""
    content = _opened(path, options)
    if isinstance(content, Table):
        options.refuse_columns(f"{path} holds sparse rows")
    table = content if isinstance(content, Table) else _from_grid(content, options, warn)
    if table.origin == "libsvm" and options.features:
        indices = table.features.indices
        if outside := np.count_nonzero((indices == 0) | (indices > options.features)):
            warn(f"{outside:,} values are left out, since their index is not within 1 to {options.features:,}")
    has_text_classes = any(isinstance(each, str) for each in options.classes)
    if has_text_classes and not is_text(table.labels):
        table = replace(table, labels=np.array(list(map(shown, table.labels.tolist()))))
    kept = Labelling(options.classes).knows(table.labels)
    for numbers in (None if is_text(table.labels) else table.labels, table.offsets):
        kept &= True if numbers is None else np.isfinite(numbers)
    if not kept.all():
        cause = "a label that is missing or unknown" + ", or a missing offset" * (table.offsets is not None)
        warn(f"{np.count_nonzero(~kept):,} of {len(kept):,} rows are left out, for {cause}")
    if options.missing == "drop" and isinstance(table.features, np.ndarray):
        kept &= ~np.isnan(table.features).any(axis=1)
    return table.take(np.flatnonzero(kept))


def _opened(path: Path, options: ReadOptions) -> Grid | Table:
    """The server is told the header and the width, so none of its guesses at a cell may have a say in them.

    The keys of the layout do, and a site takes those only in a study that its operator has pinned.
    """
    own = ReadOptions(
        # As a table, a LIBSVM file would tell how many values its rows have.
        format=None if options.format == "csv" else options.format,
        features=options.features and MAX_INDEX,
        missing="drop",
        # A position settles which of two columns keeps a repeated name.
        drop=tuple(column for column in options.drop if isinstance(column, int)),
        purpose=options.purpose,
        **{key: getattr(options, key) for key in LAYOUT_KEYS},
    )
    if options.columns is None:
        return open_file(path, own)
    if _has_header(path, own):
        return open_file(path, replace(own, columns=options.columns))
    # With the true names, a first row that has just those cells would be taken for a header.
    content = open_file(path, replace(own, columns=tuple(secrets.token_urlsafe() for _ in options.columns)))
    if isinstance(content, Grid):
        content.names = tuple(map(clean, options.columns))
    return content


def _has_header(path: Path, options: ReadOptions) -> bool:
    try:
        return open_file(path, options).names is not None
    except InputError:
        return False


def _from_grid(grid: Grid, options: ReadOptions, warn: Callable[[str], None]) -> Table:
    roles = assign_roles(grid, options)
    names = None if grid.names is None else tuple(map(grid.name, roles.features))
    declared = {place: levels for place, levels in options.declared_levels(names).items() if levels}
    verbatim = [roles.label, *(roles.features[place] for place in declared)]
    offset = [roles.of_rows["offset"]] if "offset" in roles.of_rows else []
    marks = marks_by_position({column: grid.name(column) for column in range(grid.width)}, options)
    columns, lines = collect(grid, [*roles.features, roles.label, *offset], verbatim, marks)
    # Whether a row sums up the others depends on them all, so it is trained on like any other.
    for odd in (*further_headings(grid, columns), *summary_rows(grid, columns, [roles.label])):
        warn(str(odd.error))
    features, label = columns[: len(roles.features)], columns[len(roles.features)]
    values = np.empty((len(lines), len(features)))
    for place, column in enumerate(features):
        if place in declared:
            codes = read_levels(column, declared[place])[0]
            values[:, place] = np.where(is_odd := codes >= len(declared[place]), -1, codes)
        else:
            values[:, place] = column.numbers_or_nan()
            is_odd = np.isnan(values[:, place]) & ~column.missing
        if is_odd.any():
            kind = "none of the declared levels" if place in declared else "no number, and counts as missing"
            problem = f"{quoted(column.cell(row := int(is_odd.argmax())))} is {kind}"
            warn(str(column.error(row, f"{problem}; the column has {np.count_nonzero(is_odd):,} such cells")))
    try:
        check_decimal_marks(grid, [column for place, column in enumerate(features) if place not in declared])
    except InputError as doubt:
        warn(str(doubt))
    return Table(
        features=values,
        labels=_labels(label, options),
        origin=grid.origin,
        names=names,
        label_column=f"column {roles.label} (from 0)" if grid.names is None else quoted(grid.name(roles.label)),
        categories=declared,
        absent=roles.absent,
        offsets=columns[-1].numbers_or_nan() if offset else None,
    )


def _labels(column: Column, options: ReadOptions) -> NDArray[Any]:
    """A text label gets the spelling of its class, so that one long cell does not lengthen all the others."""
    spellings, codes = column.spellings()
    spellings = ["" if column.marks.are_listed and column.marks.hold(cell) else clean(cell) for cell in spellings]
    if any(isinstance(each, str) for each in options.classes):
        task = Labelling(options.classes)
        places = [int(task.targets(np.array([cell]))[0]) for cell in spellings]
        return np.array([*options.classes, ""])[places][codes]
    numbers = [as_truth(cell) if (number := as_number(cell)) is None else number for cell in spellings]
    return np.array(numbers, dtype=np.float64)[codes]
