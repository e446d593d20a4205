"""The convergence plot of a run folder."""

import gc
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

_LABELS = {
    "rel_error": r"rel_error  $\|x - x^*\|^2 / \|x_0 - x^*\|^2$",
    "grad_norm": "grad_norm",
    "objective": "objective",
}
# A logarithmic axis overflows near the largest float, which a diverging run can reach.
_LARGEST_SHOWN = 1e100


def convergence_png(summary: dict[str, Any], metrics: list[dict[str, Any]]) -> bytes:
    """The error against bytes, and against rounds."""
    image = io.BytesIO()
    _figure(summary, metrics).savefig(image, format="png", dpi=130)
    # A figure is a cycle of references around megabytes of pixels, which would pile up over a program's runs.
    gc.collect()
    return image.getvalue()


def _figure(summary: dict[str, Any], metrics: list[dict[str, Any]]) -> Figure:
    def column(name: str) -> np.ndarray[Any, Any]:
        return np.array([row[name] for row in metrics], dtype=np.float64)

    # With one point there would be no curve.
    curves = ["rel_error", "grad_norm", *(name for name in summary["metrics"] if name in metrics[0]), "objective"]
    curves += ["test_loss"] * ("privacy" in summary)
    measure = next((name for name in curves if np.isfinite(column(name)).sum() >= min(len(metrics), 2)), "objective")
    error = column(measure)
    is_drawn = (np.abs(error) < _LARGEST_SHOWN) & ((error > 0) | (measure not in ("rel_error", "grad_norm")))
    error, is_estimate = error[is_drawn], column("estimate")[is_drawn].astype(bool) & (measure != "rel_error")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    by_bytes, by_round = figure.subplots(1, 2, sharey=True)
    for axes, cost, label in ((by_bytes, "total_bytes", "total"), (by_round, "round", None)):
        places = column(cost)[is_drawn]
        axes.plot(places, error, color="black", label=label)
        if is_estimate.any():
            hollow: dict[str, Any] = {
                "markerfacecolor": "white",
                "markersize": 3,
                "label": None if label else "estimate",
            }
            axes.plot(places[is_estimate], error[is_estimate], "ko", **hollow)
        if is_estimate.any() or len(error) < 10:
            axes.plot(places[~is_estimate], error[~is_estimate], "ko", label=None if label else "exact")
    for way, colour, style in (("uplink", "#0072B2", "-"), ("downlink", "#E69F00", "--")):
        by_bytes.plot(column(f"{way}_bytes")[is_drawn], error, style, color=colour, label=f"the method's {way}")
    is_logarithmic = len(error) > 0 and error.min() > 0 and measure in _LABELS
    by_bytes.set(
        xlabel="bytes, summed over clients",
        ylabel=_LABELS.get(measure, measure),
        yscale="log" if is_logarithmic else "linear",
    )
    by_bytes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    by_bytes.xaxis.set_major_formatter(EngFormatter("B"))
    by_bytes.legend(frameon=False)
    by_round.set(xlabel="rounds")
    by_round.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if is_estimate.any():
        by_round.legend(frameon=False)
    for axes in (by_round, by_bytes):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    title = f"{summary['algorithm']}, {summary['clients']:,} clients, d = {summary['dimension']:,}: {summary['status']}"
    figure.suptitle(title, parse_math=False)
    return figure
