"""Refuses a text column whose values must not be told to the server."""

import re
from collections.abc import Sequence

import numpy as np

from proxfed.data.readers.column import Column
from proxfed.data.schema.categories import LONGEST_VALUE, fold, is_like_an_id
from proxfed.decoding import quoted

_NUMBER_AND_UNIT = re.compile(r"[-+]?[0-9][0-9.,]*+[^0-9]++[23]?")


def refuse_as_feature(column: Column, values: Sequence[str], are_levels: bool = False) -> None:
    """Raises unless these, its `categories`, may be told to the server."""
    first, present = int(column.missing.argmin()), np.count_nonzero(~column.missing)
    if is_like_an_id(column.grid.name(column.position), len(values), int(present)):
        if max(column.word_counts.values(), default=0) > present / 2:
            refuse_measurements(column, are_levels)
        problem = f"{len(values):,} different values in {present:,} cells are like an id or free text"
        has_units = 2 * sum(bool(_NUMBER_AND_UNIT.fullmatch(value)) for value in values) > len(values)
        remedy = "if they are numbers, write them without units; or else " * has_units + column.way_out
        raise column.error(first, f"{problem}, not like categories; {remedy}")
    refuse_measurements(column, are_levels)
    # Folding can make a text longer.
    if (long := column.where(lambda word: len(fold(word)) > LONGEST_VALUE)).any():
        problem = f"the text is longer than {LONGEST_VALUE} characters"
        raise column.error(int(long.argmax()), f"{problem}; shorten it, or {column.way_out}")
    if column.grid.guessed and (garbled := column.where(lambda word: "\N{REPLACEMENT CHARACTER}" in word)).any():
        raise column.error(int(garbled.argmax()), "the text is in an unknown code page; save the file as UTF-8")


def refuse_measurements(column: Column, are_levels: bool = False) -> None:
    if (word := column.word_among_measurements(are_levels)) is None:
        return
    problem = f"beside {quoted(word)} the column seems to hold measurements, which would be sent as names"
    row = int(column.where(lambda each: each == word).argmax())
    raise column.error(row, f"{problem}; write each cell as a plain number, or {column.way_out}")
