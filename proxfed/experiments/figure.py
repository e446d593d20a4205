"""An experiment's figure: a panel for each plot and case, a colour for each method, a line for each seed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from proxfed.experiments.base import Plot, Trial

# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", ":")
_LABELS = {
    "rel_error": r"$\|x - x^*\|^2 / \|x_0 - x^*\|^2$",
    "objective_gap": "objective gap, relative to the start",
    "excess_objective": r"$f(x) - f(x^*)$",
    "round": "communication rounds",
    "passes": "passes over the data",
    "uplink_floats_per_client": "floats sent up, per client",
    "downlink_floats_per_client": "floats sent down, per client",
}


def write_figure(path: Path, title: str, plots: Sequence[Plot], trials: Sequence[Trial]) -> None:
    drawn = [trial for trial in trials if trial.is_drawn]
    methods, cases = (list(dict.fromkeys(getattr(trial, key) for trial in drawn)) for key in ("method", "case_text"))
    rows, columns = (len(plots), len(cases)) if len(cases) > 1 else (1, len(plots))
    figure = Figure(figsize=(max(4 * columns, 8), 3.3 * rows + 1), layout="constrained")
    panels = iter(figure.subplots(rows, columns, squeeze=False).flat)
    legend = {}
    for plot in plots:
        for case in cases:
            axes = next(panels)
            for trial in (trial for trial in drawn if trial.case_text == case):
                dash, colour = divmod(methods.index(trial.method), len(_COLOURS))
                x, y = (np.array([point[key] for point in trial.curve], dtype=np.float64) for key in (plot.x, plot.y))
                shown = (y > 0) & ((x > 0) | (not plot.log_x))
                style = _DASHES[dash % len(_DASHES)]
                [legend[trial.method]] = axes.plot(x[shown], y[shown], style, color=_COLOURS[colour], linewidth=1.2)
            _dress(axes, plot, case)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=min(len(legend), 5), frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=130)


def _dress(axes: Axes, plot: Plot, title: str) -> None:
    axes.set(xlabel=_LABELS.get(plot.x, plot.x), ylabel=_LABELS.get(plot.y, plot.y), yscale="log", title=title)
    if plot.log_x:
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
