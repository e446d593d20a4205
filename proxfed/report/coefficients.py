"""The table of coefficients as text: for coefficients.csv, the terminal and the page."""

from dataclasses import asdict

from rich import box
from rich.console import Group
from rich.table import Table

from proxfed.models.inference.table import COLUMNS, LEVEL, Coefficient, Inference
from proxfed.report.spreadsheet import csv_bytes
from proxfed.report.terminal import printable

FILE = "coefficients.csv"
_MOST_TERMS_SHOWN = 60


def coefficients_csv(inference: Inference) -> bytes:
    return csv_bytes(COLUMNS, map(asdict, inference.coefficients))


def headings(inference: Inference) -> list[str]:
    interval = f"{LEVEL:.0%} interval"
    return ["term", "estimate", "se", "robust se", "p", *([inference.ratio] if inference.ratio else []), interval]


def cells(inference: Inference, row: Coefficient) -> list[str]:
    """Under `headings`. Where there are ratios, the interval is theirs."""
    if row.estimate is None:
        cause = "aliased" if row.term in inference.aliased else "infinite" if row.term in inference.separated else ""
        return [row.term, cause, *[""] * (len(headings(inference)) - 2)]
    p = "" if row.p is None else "<0.0001" if row.p < 1e-4 else f"{row.p:.4f}"
    ratio = [_number(row.ratio, 3)] if inference.ratio else []
    return [
        row.term,
        _number(row.estimate),
        _number(row.se),
        _number(row.robust_se),
        p,
        *ratio,
        interval(inference, row),
    ]


def interval(inference: Inference, row: Coefficient) -> str:
    lower, upper = (row.ratio_lower, row.ratio_upper) if inference.ratio else (row.lower, row.upper)
    return "" if lower is None or upper is None else f"{_number(lower, 3)} to {_number(upper, 3)}"


def fit_text(inference: Inference) -> str:
    figures = {"log-likelihood": inference.log_likelihood, "AIC": inference.aic}
    known = [f"{name} {value:,.2f}" for name, value in figures.items() if value is not None]
    return ", ".join([f"{inference.rows or 0:,.10g} rows", *known])


def coefficients_table(inference: Inference) -> Group:
    table = Table(*headings(inference), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    # A number that is cut short would be a wrong one, so in a narrow terminal all are folded instead.
    for number, column in enumerate(table.columns):
        column.overflow, column.justify = "fold", "right" if number else "left"
    for row in inference.coefficients[:_MOST_TERMS_SHOWN]:
        table.add_row(*map(printable, cells(inference, row)))
    if (more := len(inference.coefficients) - _MOST_TERMS_SHOWN) > 0:
        table.add_row(f"and {more:,} more in {FILE}")
    notes = [f"note: {printable(note)}" for note in inference.notes]
    return Group(table, fit_text(inference), *notes) if inference.coefficients else Group(*notes)


def _number(value: float | None, digits: int = 4) -> str:
    """With at least so many significant digits. A ratio close to 1 gets enough to tell it from 1."""
    if value is None:
        return ""
    while digits < 7 and value != 1 and float(f"{value:.{digits}g}") == 1:
        digits += 1
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:#.{digits}g}".removesuffix(".")
