"""Tells measurements among words from the values of a category, since those are sent to the server by name."""

import re
from collections.abc import Mapping

from proxfed.data.readers.cells import is_number

_COMPARISONS = "<>\u2264\u2265"
# Such as <0.5 and < LOD, or a sign such as a point alone.
_LIMIT = re.compile(rf"[{_COMPARISONS}]=? ?(-?[0-9.,]+|[Ll][A-Za-z]{{2,3}}).*|[^\w+]+")
# Such as 17.5 H, 12 mg and 40%, but not the seat 12A or the band 18-24.
_WITH_UNIT = re.compile(r"[~$€£]?[-+]?(?:[0-9]*[.,][0-9]+|[0-9]+(?=[ %*]|$))[^0-9]*[23]?")
_FRACTION = re.compile(r"[.,][0-9]")
_MOST_NUMBERED_LEVELS = 12


def word_among_measurements(counts: Mapping[str, int], are_levels: bool = False) -> str | None:
    """The most frequent word of a column that seems to hold measurements, from the rows of each of its values.

    Where the user has said that they `are_levels`, only fractions that hardly recur are still taken for measurements.
    """
    numbers = {cell: rows for cell, rows in counts.items() if is_number(cell) or _WITH_UNIT.fullmatch(cell.strip())}
    words = {cell: rows for cell, rows in counts.items() if cell not in numbers}
    if not numbers:
        return None
    commonest = max(words or numbers, key=counts.__getitem__)
    is_limit = bool(words and _LIMIT.fullmatch(commonest.strip()))
    # Codes, some of which happen to lack a letter; or a dose or two that few rows have.
    are_codes = sum(not _LIMIT.fullmatch(word.strip()) for word in words) > max(len(numbers), 3)
    are_doses = len(numbers) < 3 and not any(map(is_number, numbers))
    if (are_codes or are_doses) and not (is_limit and commonest.strip()[0] in _COMPARISONS):
        return None
    have_fractions, hardly_recur = any(map(_FRACTION.search, numbers)), 2 * len(numbers) > sum(numbers.values())
    if are_levels:
        return commonest if hardly_recur and (is_limit or have_fractions) and len(numbers) > 4 else None
    are_many = sum(map(is_number, numbers)) > _MOST_NUMBERED_LEVELS or (
        is_limit and have_fractions and len(numbers) > 3
    )
    return commonest if are_many or (hardly_recur and (have_fractions or is_limit or len(numbers) > 4)) else None
