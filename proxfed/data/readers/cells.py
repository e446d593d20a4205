"""What one cell of a data file means."""

import re

# Stricter than float(), which also takes 1_0, inf and nan. Possessive, so that matching stays linear.
NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+"

_NUMBER = re.compile(NUMBER)
_MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "null"})


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def as_number(cell: str) -> float | None:
    """The cell's value, reading a comma as a decimal mark; None if it is not a number."""
    plain = cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    return float(plain) if _NUMBER.fullmatch(plain) else None


def is_number(cell: str) -> bool:
    return as_number(cell) is not None


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_formatted_number(cell: str) -> bool:
    """Whether this is a number with thousands separators, a currency sign or a percent sign, or a plain one."""
    return re.fullmatch(r"[-+]?[$€£]?\s?[0-9][0-9.,'\u2019\s]*+[%$€£]?", cell.strip()) is not None
