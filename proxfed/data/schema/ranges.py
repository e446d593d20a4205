"""The scaling of a private run, which comes from `data.ranges` and never from the rows."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from proxfed.data.key_values import OTHER_COLUMNS
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.categories import clean
from proxfed.data.schema.scaling import Scaling
from proxfed.errors import InputError, listing, suggestion

Ranges: TypeAlias = Mapping[str, Sequence[float]]

# What a label goes by, if its column has no name.
_NAMELESS_LABEL = "label"


def declared_scaling(schema: Schema, ranges: Ranges, is_sparse: bool, intercept: bool) -> Scaling:
    """It clamps each numeric column to its range and maps that into [-1, 1]. A missing number is the range's middle.

    Indicators stay 0 or 1, and are all 0 for a missing cell.
    """
    names = schema.names or tuple(map(str, range(schema.first_index, schema.first_index + schema.columns)))
    numeric = [name for column, name in enumerate(names) if column not in schema.categories]
    own = _by_column(ranges, [*numeric, _label_key(schema)])
    default = ranges.get(OTHER_COLUMNS, (-1.0, 1.0) if schema.origin == "libsvm" else None)
    if default is None and (lacking := [name for name in numeric if name not in own]):
        raise InputError(
            f"data.ranges: privacy.epsilon needs `column: [low, high]` for {listing(map(repr, lacking))}, from public "
            "knowledge and not from the rows; list a text column's levels in data.categories instead"
        )
    counts = [len(schema.indicated[column]) if column in schema.categories else 1 for column in range(len(names))]
    is_indicator = np.repeat([column in schema.categories for column in range(len(names))], counts)
    ends = [(-1.0, 1.0) if column in schema.categories else own.get(name, default) for column, name in enumerate(names)]
    low, high = np.repeat(np.array(ends, dtype=np.float64), counts, axis=0).T
    if is_sparse and np.any(excludes_zero := (low > 0) | (high < 0)):
        name = names[int(excludes_zero.argmax())]
        raise InputError(f"data.ranges: sparse rows are mostly 0, so the range of {name!r} must include it")
    middle = np.where(is_indicator, 0.0, low / 2 + high / 2)
    # Centring would fill a sparse matrix, and without an intercept it would change the model.
    if is_sparse or not intercept:
        return Scaling(None if is_sparse else middle, None, np.maximum(-low, high), low, high)
    return Scaling(middle, middle, high / 2 - low / 2, low, high)


def label_range(schema: Schema, ranges: Ranges) -> tuple[float, ...]:
    """Empty for classes."""
    if schema.task.classes:
        return ()
    key = _label_key(schema)
    found = next((ends for name, ends in ranges.items() if _folded(name) == _folded(key)), None)
    if found is None:
        raise InputError(
            f"privacy.epsilon needs the label's values in data.classes or, for a regression, `{key}: [low, high]` in "
            "data.ranges"
        )
    return tuple(found)


def _label_key(schema: Schema) -> str:
    """`label_column` is the name in quotes, or a position in words."""
    if isinstance(schema.reading.label, str):
        return schema.reading.label
    return schema.label_column[1:-1] if schema.label_column.startswith("'") else _NAMELESS_LABEL


def _by_column(ranges: Ranges, names: Sequence[str]) -> dict[str, Sequence[float]]:
    spelling = {_folded(name): name for name in names}
    own = {}
    for key, ends in ranges.items():
        if key != OTHER_COLUMNS:
            if (name := key if key in names else spelling.get(_folded(key))) is None:
                raise InputError(f"data.ranges: no numeric column in use is called {key!r}; {suggestion(key, names)}")
            own[name] = ends
    return own


def _folded(name: str) -> str:
    return clean(name).casefold()
