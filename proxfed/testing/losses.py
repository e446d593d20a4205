"""What every loss must do."""

import numpy as np

from proxfed.arrays import Floats
from proxfed.models.linear.scalar import Loss, checked_loss
from proxfed.testing.trials import PLUGIN, ContractRun, labelled_rows, require

_NUDGE = 1e-6


def _grid(loss: Loss) -> tuple[Floats, Floats]:
    """A row of rising scores for each target."""
    targets = [-1.0, 1.0] if checked_loss("the loss", loss).classifies else [0.0, 0.5, 3.0]
    scores, beside = np.meshgrid(np.linspace(-8, 8, 1601), targets)
    return scores, beside


def its_slope_is_the_derivative_of_its_value(loss: Loss) -> None:
    scores, targets = _grid(loss)
    rise, slopes = (
        loss.value(scores + _NUDGE, targets) - loss.value(scores - _NUDGE, targets),
        loss.slope(scores, targets),
    )
    require(np.shape(rise) == np.shape(slopes) == scores.shape, "`value` and `slope` must keep the scores' shape")
    wrong = ~np.isclose(rise / (2 * _NUDGE), slopes, rtol=1e-4, atol=1e-4 * loss.curvature)
    require(not wrong.any(), f"they disagree at the score {scores[wrong][:1]} and the target {targets[wrong][:1]}")


def it_is_convex_and_within_its_curvature(loss: Loss) -> None:
    scores, targets = _grid(loss)
    second = np.diff(loss.slope(scores, targets)) / np.diff(scores)
    require(second.min() > -1e-6 * loss.curvature, "its slope falls somewhere")
    require(second.max() < (1 + 1e-6) * loss.curvature, f"its second derivative reaches {second.max():.3g}")


def gradients_and_proxes_both_reach_its_optimum(loss: Loss) -> None:
    clients = labelled_rows([30, 5, 20], features=3, classes=3)
    for name in ("scaffnew", "fedsmpm"):
        keys = {"model": {"loss": PLUGIN, "l2": 0.1 * loss.curvature}, "algorithm": {"name": name}}
        ContractRun.run(
            loss, keys | {"stop": {"grad_norm": 1e-6 * loss.curvature, "rounds": 5000}}, clients
        ).require_target()


CLAUSES = (
    its_slope_is_the_derivative_of_its_value,
    it_is_convex_and_within_its_curvature,
    gradients_and_proxes_both_reach_its_optimum,
)
