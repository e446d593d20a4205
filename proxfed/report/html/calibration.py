"""The calibration plot: how often the positive class came, against how often the model said that it would."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from proxfed.arrays import Floats
from proxfed.models.calibration import RiskGroup

_Z = 1.96


def calibration_figure(splits: Mapping[str, Sequence[RiskGroup]], width: float, colours: Sequence[str]) -> Figure:
    figure = Figure(figsize=(width, 4.2), layout="constrained")
    axes, top = figure.subplots(), 0.0
    axes.plot([0, 1], [0, 1], color="#888888", linestyle="--", linewidth=1, label="perfect calibration")
    for (split, groups), colour, marker in zip(splits.items(), colours, "os", strict=False):
        rows, positive, predicted = np.array([(each.rows, each.positive, each.predicted) for each in groups]).T
        observed = positive / rows
        low, high = _wilson_interval(observed, rows)
        axes.vlines(predicted, low, high, color=colour, linewidth=1, alpha=0.6)
        label = f"{rows.sum():,.0f} {split} rows"
        axes.plot(predicted, observed, marker, color=colour, markersize=4.5, label=label, clip_on=False)
        top = max(top, high.max(), predicted.max())
    # A rare outcome would fill only a corner.
    ends = (0, min(1.05 * top, 1))
    axes.set(xlim=ends, ylim=ends, aspect="equal", xlabel="mean predicted chance", ylabel="observed share")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def _wilson_interval(share: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """At 95% (Wilson, JASA 1927)."""
    centre, half = share + _Z**2 / (2 * rows), _Z * np.sqrt(share * (1 - share) / rows + (_Z / (2 * rows)) ** 2)
    return (centre - half) / (1 + _Z**2 / rows), (centre + half) / (1 + _Z**2 / rows)
