"""Whether a label of whole numbers counts something, or is a code for classes."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.data.schema.labels import is_text

_COUNT_NAME = re.compile(r"(^|[\W_])(counts?|visits|admissions|claims|deaths|cases|events)($|[\W_])|^(n|num|number)_")
_CLASS_NAME = re.compile(r"class|label|target|type|categor|code|group|digit|stage|grade|species")
_LEAST_VALUES = 6
_LEAST_ROWS_A_CLASS = 3
# Of the rows of the most frequent value.
_THIN_TAIL = 0.1


def may_be_counts(labels: NDArray[Any]) -> bool:
    return not is_text(labels) and labels.min() >= 0 and not np.any(labels % 1) and len(np.unique(labels)) > 2


def loss_for(name: str, labels: NDArray[Any]) -> str:
    """Of a few whole numbers, which `auto` takes for classes."""
    if are_counts(name, labels):
        return "poisson"
    values = len(np.unique(labels))
    return "least_squares" if values >= _LEAST_VALUES and len(labels) < _LEAST_ROWS_A_CLASS * values else "auto"


def are_counts(name: str, labels: NDArray[Any]) -> bool:
    """By the name, or since they start at 0, rise to one peak and then thin out, which codes have no reason to do."""
    if not may_be_counts(labels) or _CLASS_NAME.search(name := name.casefold()):
        return False
    if _COUNT_NAME.search(name):
        return True
    values, rows = np.unique(labels, return_counts=True)
    peak, steps = int(rows.argmax()), np.diff(rows) / np.sqrt(rows[1:] + rows[:-1])
    has_one_peak = np.all(steps[:peak] > -3) and np.all(steps[peak:] < 3)
    return bool(values[0] == 0 and len(values) >= _LEAST_VALUES and has_one_peak and rows[-1] < _THIN_TAIL * rows[peak])
