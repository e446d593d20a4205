"""Columns of numbers that identify or count the rows, and so say nothing about them."""

import re

import numpy as np

from proxfed.arrays import Floats
from proxfed.data.schema.categories import is_named_like_an_id

# Fewer rows may count up by chance.
_LEAST_ROWS = 20
_OWNERS = "patient|pat|pt|subject|subj|usubj|participant|person|record|rec|case|row|sample|study|obs|seq|serial"
_SERIAL_NAME = re.compile(
    rf"({_OWNERS})(id|no|nr|num|number)|[prsu]id|seqn?|serial|index|idx|no|nr|row|rownames?|obs|subject|patient|unnamed0"
)


def is_an_id(name: str, numbers: Floats) -> bool:
    """Certain enough to leave it out. PID may be a disease or a party, so such a name also needs many values."""
    if is_named_like_an_id(name) or (_rises(numbers) and numbers[-1] - numbers[0] == len(numbers) - 1):
        return True
    if not _SERIAL_NAME.fullmatch(re.sub(r"[\W_]", "", name.casefold())):
        return False
    values = np.unique(numbers[~np.isnan(numbers)])
    return not np.any(values % 1) and 2 * len(values) > len(numbers) >= _LEAST_ROWS


def may_be_an_id(name: str, numbers: Floats) -> bool:
    """Also whole numbers that rise with every row, which may be a measurement by which the file is sorted."""
    return is_an_id(name, numbers) or _rises(numbers)


def _rises(numbers: Floats) -> bool:
    # Nearly every column fails within its first rows.
    parts = (numbers[:_LEAST_ROWS], numbers)
    return len(numbers) >= _LEAST_ROWS and all(np.all(np.diff(each) > 0) and not np.any(each % 1) for each in parts)
