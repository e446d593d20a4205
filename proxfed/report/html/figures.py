"""The figures of a report, sized and lettered for a paper."""

import gc
import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter, PercentFormatter

from proxfed.arrays import Floats
from proxfed.report.comparison import wording
from proxfed.report.comparison.prediction import predicted_seconds
from proxfed.report.comparison.results import Results, Series
from proxfed.report.html.calibration import calibration_figure
from proxfed.report.html.curves import Band, band
from proxfed.report.html.forest import MOST_TERMS, forest_figure
from proxfed.report.html.sites import first_runs
from proxfed.report.stored import StoredRun, read_metrics, read_site_file
from proxfed.report.terminal import printable

MOST_SERIES = 16
_MOST_NAMED_CLIENTS = 20
_MOST_BARS = 200
_WIDTH = 6.5
# Costs that lie further apart than this get a logarithmic axis.
_WIDEST_LINEAR = 15
# A diverging run leaves the figure at this multiple of the first error.
_HEADROOM = 100
# Okabe and Ito's colours, which the colour-blind can tell apart, but grey for their yellow. Markers do so in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "osD^vP<>"
_STYLE = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.alpha": 0.3,
    # Publishers refuse the Type 3 fonts that are the default.
    "pdf.fonttype": 42,
}
_ERRORS = {
    "rel_error": r"relative error  $\|x - x^*\|^2 \,/\, \|x_0 - x^*\|^2$",
    "grad_norm": "norm of the gradient",
    "objective": "objective",
    # All that a run with differential privacy may have.
    "test_loss": "loss on the test rows",
}

Kind = Literal["coefficients", "error", "compute", "clients", "calibration"]
Metrics = dict[str, Floats]
Cost = Callable[[StoredRun, Metrics], Floats]


@dataclass(frozen=True)
class Picture:
    kind: Kind
    # Of its files.
    name: str
    caption: str
    png: bytes
    pdf: bytes


def draw(results: Results, warn: Callable[[str], None]) -> list[Picture]:
    # The user's own matplotlibrc could hand labels to LaTeX.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shown = results.ranked[:MOST_SERIES]
        pictures = [
            *_forests(shown),
            *_errors(results, shown),
            *_compute(shown),
            *_clients(shown),
            *_calibrations(results),
        ]
    if any("missing from" in str(warning.message) for warning in caught):
        warn("the figures' font lacks some characters of the labels or the clients' names, and shows boxes for them")
    return pictures


def _forests(shown: Sequence[Series]) -> Iterator[Picture]:
    for number, series in enumerate(shown, start=1):
        if series.inference and (figure := forest_figure(series.inference, _WIDTH, _COLOURS[0])):
            first = f", for the first {MOST_TERMS} terms" * (len(series.inference.coefficients) > MOST_TERMS + 1)
            yield _picture(figure, "coefficients", f"forest-{number}", f"Estimates and their intervals{first}")


def _errors(results: Results, shown: Sequence[Series]) -> Iterator[Picture]:
    metrics = {run.folder: read_metrics(run.folder) for series in shown for run in series.runs}
    # With one point, a run would have no curve.
    known = (
        name
        for name in _ERRORS
        if all(np.isfinite(each.get(name, [])).sum() >= min(len(each["round"]), 2) for each in metrics.values() if each)
    )
    error = next(known, "grad_norm")
    costs: dict[str, tuple[str, str, Cost]] = {
        "total-bytes": ("total bytes", "B", lambda _, each: each["total_bytes"]),
        "rounds": ("rounds", "", lambda _, each: each["round"]),
        "floats": ("floats, up and down", "", lambda _, each: each["uplink_floats"] + each["downlink_floats"]),
        "bytes": (
            "the method's own bytes, up and down",
            "B",
            lambda _, each: each["uplink_bytes"] + each["downlink_bytes"],
        ),
        "time": ("measured training time", "s", lambda _, each: each["seconds"]),
    }
    if link := results.pricing.link:

        def predicted(run: StoredRun, each: Metrics) -> Floats:
            trips = run.summary and run.summary.communication.round_trips
            return each["round_trips"] * (predicted_seconds(run, link) / trips if trips else np.nan)

        costs["predicted-time"] = ("predicted time on the link", "s", predicted)
    for name, (title, unit, cost) in costs.items():
        bands = [
            band([(cost(run, each), each[error]) for run in series.runs if (each := metrics[run.folder])])
            for series in shown
        ]
        if any(bands):
            figure = _error_figure(results, shown, bands, title, unit, error)
            yield _picture(figure, "error", f"error-{name}", f"{error} against {title}")


def _error_figure(
    results: Results, shown: Sequence[Series], bands: Sequence[Band | None], title: str, unit: str, error: str
) -> Figure:
    drawn = [(number, series, each) for number, (series, each) in enumerate(zip(shown, bands, strict=True)) if each]
    labels = [_label(series, results) for _, series, _ in drawn]
    columns = 3 if max(len(line) for label in labels for line in label.split("\n")) <= 25 else 2
    legend_lines = -(-len(labels) // columns) * max(label.count("\n") + 1 for label in labels)
    figure = Figure(figsize=(_WIDTH, 3.4 + 0.18 * legend_lines), layout="constrained")
    axes, lines = figure.subplots(), []
    ends = [each.cost[-1] for _, _, each in drawn if each.cost[-1] > 0]
    is_logarithmic = bool(ends) and max(ends) > _WIDEST_LINEAR * min(ends)
    for number, series, each in drawn:
        colour, visible = _COLOURS[number % len(_COLOURS)], each.cost > 0 if is_logarithmic else each.cost >= 0
        cost, median, lowest, highest = (values[visible] for values in each)
        style: dict[str, Any] = {"markersize": 4.5}
        if number >= len(_COLOURS):
            style |= {"linestyle": "--", "markerfacecolor": "white"}
        style |= {"marker": _MARKERS[number % len(_MARKERS)], "markevery": np.flatnonzero(np.isfinite(median))[-1:]}
        lines += axes.plot(cost, median, color=colour, linewidth=1.3, **style)
        if len(series.runs) > 1:
            axes.fill_between(cost, lowest, highest, color=colour, alpha=0.15, linewidth=0)
    axes.set(xlabel=title, ylabel=_ERRORS[error], yscale="log", xscale="log" if is_logarithmic else "linear")
    top = min(max(each.highest.max() for *_, each in drawn), _HEADROOM * max(each.highest[0] for *_, each in drawn))
    axes.set_ylim(min(each.lowest.min() for *_, each in drawn) / 3, top * 3)
    if not is_logarithmic:
        axes.set_xlim(left=0)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=unit != "s", steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(unit) if unit == "B" else _seconds if unit else _count)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid()
    # Set afterwards, because a legend passes over labels that start with an underscore.
    legend = figure.legend(lines, ["label"] * len(lines), loc="outside lower center", ncols=columns, handlelength=3)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    return figure


def _compute(shown: Sequence[Series]) -> Iterator[Picture]:
    if not (timed := [series for series in shown if "compute_seconds" in series.spreads]):
        return
    total = np.array([series.spreads["train_seconds"].median for series in timed])
    computing = np.array([series.spreads["compute_seconds"].median for series in timed])
    share = np.clip(computing / np.maximum(total, 1e-12), 0, 1) * (total > 0)
    labels = [_plain(series.label) for series in timed]
    height = 1.0 + 0.26 * len(timed) * max(label.count("\n") + 1 for label in labels) ** 0.5
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(timed))
    axes.barh(places, share, color=_COLOURS[0], label="computing, at each round's slowest worker")
    rest = axes.barh(places, (total > 0) - share, left=share, color="#CCCCCC", label="waiting, and the server")
    axes.bar_label(rest, [wording.duration(seconds) for seconds in total], padding=4)
    axes.set_yticks(places, labels, parse_math=False)
    axes.set(xlim=(0, 1), ylim=(len(timed) - 0.4, -0.6), xlabel="share of the measured training time")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=2)
    yield _picture(figure, "compute", "compute-waiting", "Computing against waiting, with each label's median time")


def _clients(shown: Sequence[Series]) -> Iterator[Picture]:
    for series in shown:
        if run := next((run for run in series.runs if run.clients and run.summary and run.summary.rounds), None):
            seed = "" if run.seed is None else f", seed {run.seed}"
            # A comparison's folders have safe and distinct names, which single runs need not have.
            name = run.folder.name if seed else str(shown.index(series) + 1)
            yield _picture(_clients_figure(run), "clients", f"clients-{name}", f"{series.label}{seed}")


def _calibrations(results: Results) -> Iterator[Picture]:
    for number, (label, run) in enumerate(first_runs(results), start=1):
        if splits := read_site_file(run.folder).calibration:
            yield _picture(calibration_figure(splits, _WIDTH, _COLOURS), "calibration", f"calibration-{number}", label)


def _clients_figure(run: StoredRun) -> Figure:
    assert run.summary
    figure = Figure(figsize=(_WIDTH, 3.4), layout="constrained")
    traffic, presence = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    up, down, rounds = np.array([(row.uplink_bytes, row.downlink_bytes, row.rounds) for row in run.clients], float).T
    _per_client(traffic, up, -0.2, 0.4, color=_COLOURS[0], label="uplink")
    _per_client(traffic, down, 0.2, 0.4, color=_COLOURS[4], label="downlink")
    _per_client(presence, rounds / run.summary.rounds, 0, 0.8, color=_COLOURS[2])
    traffic.set(ylabel="bytes", ylim=(0, None))
    traffic.yaxis.set_major_formatter(EngFormatter("B"))
    traffic.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    presence.set(ylabel="rounds answered", ylim=(0, 1.05), xlabel="client")
    presence.yaxis.set_major_formatter(PercentFormatter(1))
    if len(run.clients) <= _MOST_NAMED_CLIENTS:
        names = [_plain(row.client if len(row.client) <= 16 else f"{row.client[:15]}…") for row in run.clients]
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        is_crowded = max(map(len, names)) * len(names) > 60
        presence.set_xticks(range(len(names)), names, parse_math=False, **(slant if is_crowded else {}))
    else:
        presence.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (traffic, presence):
        axes.grid(axis="y")
    return figure


def _per_client(axes: Axes, values: Floats, offset: float, width: float, **style: Any) -> None:
    places = np.arange(len(values))
    if len(values) <= _MOST_BARS:
        axes.bar(places + offset, values, width, **style)
    else:
        axes.plot(places, values, ".", markersize=2, rasterized=True, **style)


def _label(series: Series, results: Results) -> str:
    outcome = wording.outcome(series, results.target)
    return _plain(series.label if outcome in ("converged", "limit") else f"{series.label} ({outcome})")


def _plain(text: str) -> str:
    return textwrap.fill(printable(text), 42, max_lines=3, placeholder="…")


def _count(value: float, _: object) -> str:
    return f"{value:,.10g}" if value < 1e5 else EngFormatter(sep="")(value)


def _seconds(value: float, _: object) -> str:
    return f"{value:,.10g} s"


def _picture(figure: Figure, kind: Kind, name: str, caption: str) -> Picture:
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=300)
    # The layout is settled, and finding it is half the work.
    figure.set_layout_engine("none")
    figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
    # A figure is a cycle of references around megabytes of pixels.
    figure.clear()
    gc.collect(1)
    return Picture(kind, name, caption, png.getvalue(), pdf.getvalue())
