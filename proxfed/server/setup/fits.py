"""Asks each client how a model fits its rows. Before a regression's first round, that tells the unit of its label."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import EACH_REPLY
from proxfed.arrays import Floats, Ints
from proxfed.data.schema.labels import Labelling
from proxfed.models.linear.scalar import Loss
from proxfed.models.metrics import Fit
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.messages import MOST_ROWS, Assess, ProtocolError, checked

# Where labels vary by less than this share of their size, rounding would keep a smaller target out of reach.
_LEAST_VARIATION = 1e-6


def fits_exchange(models: Callable[[list[int]], Floats], outputs: int) -> Exchange:
    def read(clients: list[int], replies: Sequence[Any]) -> list[Mapping[str, Fit] | None]:
        return [each and {split: checked_fit(fit, outputs) for split, fit in each.items()} for each in replies]

    return Exchange(lambda clients: Assess(models(clients)), EACH_REPLY, read, kind="monitor")


def gradient_unit(fits: Sequence[Mapping[str, Fit] | None], task: Labelling, loss: Loss | None) -> float:
    """The slope of a regression's loss at an error of one standard deviation of the label. `loss` is the user's own."""
    if not (known := [each["training"] for each in fits if each and "training" in each]):
        return 1.0
    fit = Fit.pooled(known)
    if task.loss in ("poisson", "cox"):
        # Gradients and Hessians both grow with the events per row, so this leaves the same error in the coefficients.
        return float(fit.mean[0]) if 0 < fit.mean[0] < math.inf else 1.0
    # An offset may have explained most of the label already.
    unit = max(
        math.sqrt(min(fit.spread[0], fit.squared_error) / fit.weight), _LEAST_VARIATION * abs(float(fit.mean[0]))
    )
    if loss:
        # A robust loss is less steep than a square.
        slope = abs(float(np.ravel(loss.slope(fit.mean[None], fit.mean[None] + unit))[0]))
        unit = min(unit, slope or unit)
    return unit if 0 < unit < math.inf else 1.0


def checked_fit(fit: Fit | Ints, outputs: int) -> Fit:
    if not (
        isinstance(fit, Fit)
        and 0 < fit.rows < MOST_ROWS
        and 0 < fit.weight < math.inf
        and 0 <= fit.correct <= fit.weight
        and 0 <= fit.concordant <= fit.pairs < math.inf
        and not (fit.squared_error < 0 or fit.deviance < 0 or checked(fit.spread, outputs).min() < 0)
        and (math.isnan(fit.auc) or 0 <= fit.auc <= 1)
    ):
        raise ProtocolError("its figures of the model contradict themselves")
    checked(fit.mean, outputs)
    return fit
