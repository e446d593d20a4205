"""Reads the columns that give each row a number which is no feature: its follow-up time, its offset and its weight."""

import numpy as np

from proxfed.arrays import Floats
from proxfed.data.readers.column import Column
from proxfed.decoding import quoted
from proxfed.errors import InputError

# A server believes no larger count of rows.
_MOST_WEIGHT = 1e12
# By the key that names the column: the least and the largest value.
_RANGES = {"time": (0.0, 1e100), "offset": (-1e100, 1e100), "weight": (0.0, _MOST_WEIGHT)}


def row_values(key: str, column: Column) -> Floats:
    """NaN for a missing cell."""
    if column.kind == "dates":
        problem = f"data.{key} needs numbers, and these are dates or times of day"
        raise column.error(int(column.missing.argmin()), f"{problem}; write each as a number, such as of days")
    column.way_out = f"name another column in data.{key}"
    values, (least, largest) = column.numbers(), _RANGES[key]
    if (outside := (values < least) | (values > largest)).any():
        cell = quoted(column.cell(row := int(np.argmax(outside))))
        raise column.error(row, f"the {key} {cell} is not between {least:g} and {largest:g}; correct it")
    if key == "weight" and np.nansum(values) > _MOST_WEIGHT:
        raise InputError(
            f"{column.grid.locator.source}: the weights add up to over {_MOST_WEIGHT:g}; check data.weight"
        )
    return values
