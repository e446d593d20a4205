"""The table of coefficients as text: for coefficients.csv, the terminal and the page."""

from collections.abc import Sequence
from dataclasses import asdict

from rich.cells import cell_len, set_cell_size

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


def coefficients_text(inference: Inference) -> str:
    """For the terminal. However narrow that is, no name or number is cut or folded."""
    notes = [f"note: {printable(note)}" for note in inference.notes]
    if not inference.coefficients:
        return "\n".join(notes)
    # With headings of two lines, the usual table fits 80 columns.
    upper, _, lower = zip(*(heading.rpartition(" ") for heading in headings(inference)), strict=True)
    body = [list(map(printable, cells(inference, row))) for row in inference.coefficients[:_MOST_TERMS_SHOWN]]
    widths = [max(map(cell_len, column)) for column in zip(upper, lower, *body, strict=True)]
    lines = [_aligned(row, widths) for row in (upper, lower, ["-" * width for width in widths], *body)]
    if more := len(inference.coefficients) - len(body):
        lines.append(f"and {more:,} more in {FILE}")
    return "\n".join(["", *lines, "", fit_text(inference), *notes])


def _aligned(row: Sequence[str], widths: Sequence[int]) -> str:
    return "  ".join([set_cell_size(row[0], widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()


def _number(value: float | None, digits: int = 4) -> str:
    """With at least so many significant digits. A ratio close to 1 gets enough to tell it from 1."""
    if value is None:
        return ""
    while digits < 7 and value != 1 and float(f"{value:.{digits}g}") == 1:
        digits += 1
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:#.{digits}g}".removesuffix(".")
