"""What one cell of a data file means."""

import re

# Stricter than float(), which also takes 1_0, inf and nan. Possessive, so that matching stays linear.
NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+"

_NUMBER = re.compile(NUMBER)
_MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "null"})
_TRUTHS = {"true": 1.0, "false": 0.0}
_DAY = r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d(?:\d\d)?"
_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?:Z|[-+]\d\d:?\d\d)?"
_DATE = re.compile(rf"(?:{_DAY})(?:[T ]{_TIME})?|{_TIME}")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def as_number(cell: str) -> float | None:
    """The cell's value, reading a comma as a decimal mark; None if it is not a number."""
    plain = cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    return float(plain) if _NUMBER.fullmatch(plain) else None


def as_truth(cell: str) -> float | None:
    return _TRUTHS.get(cell.strip().lower())


def spelled(number: float) -> str:
    """The shortest text that is read as this number."""
    return repr(number).removesuffix(".0")


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    return as_number(cell) is not None


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_formatted_number(cell: str) -> bool:
    """Whether this is a number with thousands separators, a currency sign or a percent sign, or a plain one."""
    return re.fullmatch(r"[-+]?[$€£]?\s?[0-9][0-9.,'\u2019\s]*+[%$€£]?", cell.strip()) is not None
