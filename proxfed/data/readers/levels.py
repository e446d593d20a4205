"""Reads a column that `data.categories` names: each spelling is a level, whatever it looks like."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from proxfed.arrays import Floats
from proxfed.data.readers.cells import as_truth
from proxfed.data.readers.column import Column
from proxfed.data.schema.categories import clean

_WHOLE_WITH_DECIMALS = re.compile(r"(-?[0-9]+)[.,]0+")


def read_levels(column: Column, declared: Sequence[str] | None) -> tuple[Floats, tuple[str, ...]]:
    """Each row's place among the levels, or NaN; and those levels: the declared ones, then any others, sorted."""
    spellings, codes = column.spellings()
    known = tuple(declared or ())
    counts = Counter(map(_untyped, known))
    meant = {_untyped(level): level for level in known if counts[_untyped(level)] == 1} | {each: each for each in known}
    # A declared level may be spelled like a missing cell, as NA is for North America.
    found = [
        meant.get(cell) or meant.get(_untyped(cell)) or (None if column.marks.hold(cell) else cell)
        for cell in map(clean, spellings)
    ]
    levels = (*known, *sorted({level for level in found if level is not None} - set(known)))
    place = {level: index for index, level in enumerate(levels)}
    return np.array([math.nan if level is None else place[level] for level in found], dtype=np.float64)[codes], levels


def _untyped(cell: str) -> str:
    """pandas writes 2.0 for 2 once a column has a gap, and each program has its own way to write true."""
    if whole := _WHOLE_WITH_DECIMALS.fullmatch(cell):
        return whole[1]
    return cell if as_truth(cell) is None else cell.lower()
