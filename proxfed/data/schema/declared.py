"""What the config declares of labels and levels, so that the clients need not tell theirs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from proxfed.data.schema.categories import clean
from proxfed.data.schema.description import Description
from proxfed.data.schema.labels import Label, Labelling, is_text, shown
from proxfed.data.table import ReadOptions, Table
from proxfed.errors import InputError, listing


def declared_classes(values: Sequence[Any]) -> tuple[Label, ...]:
    """From `data.classes`, whose types YAML chose: numbers if all are, unless that would make 0117 and 117 one."""
    texts = tuple(clean(str(value)) for value in values)
    try:
        numbers = tuple(map(float, texts))
    except ValueError:
        return texts
    return numbers if len(set(numbers)) == len(texts) else texts


def within_classes(table: Table, options: ReadOptions) -> Table:
    """Refuses a label that is not declared, or with `options.tolerant` leaves its rows out."""
    if not options.classes:
        return table
    if isinstance(options.classes[0], str) and not is_text(table.labels):
        table = replace(table, labels=np.array(list(map(shown, table.labels.tolist()))))
    known = Labelling(options.classes).knows(table.labels)
    if known.all():
        return table
    if options.tolerant and known.any():
        return table.take(np.flatnonzero(known))
    others = listing(map(shown, np.unique(table.labels[~known]).tolist()))
    raise InputError(f"data.classes: some rows have the label {others}, which is not listed; add it, or correct them")


def undeclared_cells(table: Table) -> int:
    """A tolerant reader has given them the code -1."""
    return sum(int(np.count_nonzero(table.features[:, column] == -1)) for column in table.categories)


def undeclared_warnings(description: Description) -> Iterator[str]:
    rows, cells = description.undeclared
    if rows:
        yield f"data.classes does not list the label of {rows:,} row{'s' * (rows > 1)}, which the model leaves out"
    if cells:
        which = f"{cells:,} cell{'s' * (cells > 1)}"
        yield f"data.categories does not list the text of {which}, which the model takes for none of the levels"


def columns_only(description: Description, options: ReadOptions) -> Description:
    """Without any count, label or value, yet enough for `agree`. One row stands for however many there are."""
    listed = {column for column, levels in options.declared_levels(description.names).items() if levels}
    for column in sorted(description.categories.keys() - listed):
        if description.names is None:
            raise InputError("data.categories must list the levels of text columns; name the columns in data.columns")
        name = description.names[column]
        raise InputError(f"data.categories: list the levels of the column {name!r}, or put it in data.drop")
    width = description.width
    if description.origin == "libsvm":
        if options.features is None:
            raise InputError("data.features: give the number of features, since the sites do not tell their indices")
        if description.uses_index_zero:
            raise InputError("the file counts its indices from 0, which the sites cannot agree on; add 1 to each")
        width = options.features + 1
    return Description(
        rows=1,
        origin=description.origin,
        sparse=description.sparse,
        width=width,
        names=description.names,
        uses_index_zero=False,
        label_column=description.label_column,
        text_labels=bool(options.classes) and isinstance(options.classes[0], str),
        labels=None,
        absent=description.absent,
    )
