"""What one cell of a data file means."""

import re

# Stricter than float(), which also takes 1_0, inf and nan. Possessive, so that matching stays linear.
NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+"

_NUMBER = re.compile(NUMBER)
# Thousands separators. A plain space is none: it may as well be a separator that is out of place.
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([,.'\u2019\xa0\u2009\u202f])[0-9]{3}(?:\1[0-9]{3})*+(?:(?!\1)[.,][0-9]++)?"
)
_TO_ASCII = str.maketrans("\N{MINUS SIGN}" + "".join(chr(0xFEE0 + ord(each)) for each in "+-."), "-+-.")
_MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "null"})
_TRUTHS = {"true": 1.0, "false": 0.0}
_DAY = r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d(?:\d\d)?"
_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?:Z|[-+]\d\d:?\d\d)?"
_DATE = re.compile(rf"(?:{_DAY})(?:[T ]{_TIME})?|{_TIME}")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def as_number(cell: str) -> float | None:
    """The cell's value, reading a comma as a decimal mark; None if it is not a number."""
    if not (cell := cell.strip()).isascii():
        cell = re.sub(r"\d", lambda digit: str(int(digit[0])), cell.translate(_TO_ASCII))
    if _NUMBER.fullmatch(plain := cell.replace(",", ".")):
        return float(plain)
    if grouped := _GROUPED.fullmatch(cell):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    return None


def decimal_mark(number: str) -> str | None:
    """The mark that the number's writer uses for decimals, if it shows. 1,234,567 shows that it is the point."""
    last = max(",.", key=number.rfind)
    if last not in number:
        return None
    return last if number.count(last) == 1 else {",": ".", ".": ","}[last]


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


def is_accounting_negative(cell: str) -> bool:
    """Whether this is (1.5) or 1.5-."""
    return re.fullmatch(r"\([$€£]?[0-9][0-9.,'\u2019]*+\)|[0-9][0-9.,'\u2019]*+-", cell.strip()) is not None


def is_formatted_number(cell: str) -> bool:
    """Whether this is a number with thousands separators, a currency sign or a percent sign, or a plain one."""
    return re.fullmatch(r"[-+]?[$€£]?\s?[0-9][0-9.,'\u2019\s]*+[%$€£]?", cell.strip()) is not None
