"""The convergence plot of a run folder."""

import gc
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

_LABELS = {"rel_error": r"rel_error  $\|x - x^*\|^2 / \|x_0 - x^*\|^2$", "grad_norm": "grad_norm"}
# A logarithmic axis overflows near the largest float, which a diverging run can reach.
_LARGEST_SHOWN = 1e100


def convergence_png(summary: dict[str, Any], metrics: list[dict[str, Any]]) -> bytes:
    """The error against rounds, and against the bytes of each direction."""
    image = io.BytesIO()
    _figure(summary, metrics).savefig(image, format="png", dpi=130)
    # A figure is a cycle of references around megabytes of pixels, which would pile up over a program's runs.
    gc.collect()
    return image.getvalue()


def _figure(summary: dict[str, Any], metrics: list[dict[str, Any]]) -> Figure:
    measure = "grad_norm" if metrics[0]["rel_error"] is None else "rel_error"

    def column(name: str) -> np.ndarray[Any, Any]:
        return np.array([row[name] for row in metrics], dtype=np.float64)

    error = column(measure)
    error[~((error > 0) & (error < _LARGEST_SHOWN))] = np.nan
    marker = "o" if len(metrics) < 10 else None
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    by_round, by_bytes = figure.subplots(1, 2, sharey=True)
    by_round.plot(column("round"), error, color="black", marker=marker)
    by_round.set(xlabel="rounds", ylabel=_LABELS[measure], yscale="log" if np.isfinite(error).any() else "linear")
    by_round.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    by_bytes.plot(column("uplink_bytes"), error, color="#0072B2", marker=marker, label="uplink")
    by_bytes.plot(column("downlink_bytes"), error, color="#E69F00", marker=marker, linestyle="--", label="downlink")
    by_bytes.set(xlabel="bytes, summed over clients")
    by_bytes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    by_bytes.xaxis.set_major_formatter(EngFormatter("B"))
    by_bytes.legend(frameon=False)
    for axes in (by_round, by_bytes):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    title = f"{summary['algorithm']}, {summary['clients']:,} clients, d = {summary['dimension']:,}: {summary['status']}"
    figure.suptitle(title, parse_math=False)
    return figure
