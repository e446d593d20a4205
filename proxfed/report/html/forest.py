"""A forest plot: each term's estimate with its interval."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from proxfed.models.inference.table import LEVEL, Coefficient, Inference, is_intercept
from proxfed.report import coefficients
from proxfed.report.terminal import printable

MOST_TERMS = 60
_LONGEST_NAME = 32


def forest_figure(inference: Inference, width: float, colour: str) -> Figure | None:
    """None if no term has an interval. An intercept is left out, being no effect."""
    rows = [row for row in inference.coefficients if not is_intercept(row.term)][:MOST_TERMS]
    spans = np.array([_span(inference, row) for row in rows], dtype=np.float64).reshape(-1, 3)
    if not (drawn := np.flatnonzero(np.isfinite(spans).all(axis=1))).size:
        return None
    figure = Figure(figsize=(width, 0.9 + 0.24 * len(rows)), layout="constrained")
    axes, (lower, middle, upper) = figure.subplots(), spans[drawn].T
    axes.axvline(1 if inference.ratio else 0, color="#888888", linewidth=0.8, linestyle="--")
    axes.hlines(drawn, lower, upper, color=colour, linewidth=1.3)
    axes.plot(middle, drawn, "s", color=colour, markersize=4.5)
    if inference.ratio:
        _show_ratios(axes)
    doubt = ", which does not hold under the penalty" * inference.penalised
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"{inference.ratio or 'estimate'} ({LEVEL:.0%} interval{doubt})")
    axes.spines["left"].set_visible(False)
    _label_rows(axes, [_shortened(row.term) for row in rows])
    beside = axes.secondary_yaxis("right")
    beside.spines["right"].set_visible(False)
    _label_rows(beside, [_figures(inference, row) for row in rows])  # type: ignore[arg-type]
    return figure


def _span(inference: Inference, row: Coefficient) -> tuple[float | None, ...]:
    if inference.ratio:
        # A ratio that has underflowed has no place on a logarithmic axis.
        return row.ratio_lower or None, row.ratio, row.ratio_upper
    return row.lower, row.estimate, row.upper


def _show_ratios(axes: Axes) -> None:
    axes.set_xscale("log")
    decades = np.ptp(np.log10(axes.get_xlim()))
    if decades < 0.7:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3 else (1,), numticks=10))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(NullLocator())


def _label_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), labels, parse_math=False)
    axes.tick_params(axis="y", length=0)


def _shortened(term: str) -> str:
    """The end stays, since that tells a category's levels apart."""
    name, half = " ".join(printable(term).split()), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _figures(inference: Inference, row: Coefficient) -> str:
    _, estimate, *_, ratio, interval = coefficients.cells(inference, row)
    return f"{ratio if inference.ratio else estimate} ({interval})" if interval else "" if row.estimate else estimate
