"""How well a model's predictions fit the labels of rows that are all in one place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats
from proxfed.data.saved_model import SavedModel


def figures(model: SavedModel, scores: Floats, labels: NDArray[Any]) -> dict[str, float]:
    """By the names that users know. AUC and R^2 are left out where all labels are equal."""
    task = model.schema.task
    truth, predicted = task.targets(labels), model.targets(scores)
    if not task.classes:
        error = float(np.mean((predicted - truth) ** 2))
        return {"RMSE": error**0.5} | ({"R^2": 1 - error / float(truth.var())} if np.ptp(truth) else {})
    if len(task.classes) == 2:
        rankings = {1: scores[:, 0]}
    else:
        probabilities = model.probabilities(scores)
        rankings = dict(enumerate((scores if probabilities is None else probabilities).T))
    areas = [_auc(ranking, truth == each) for each, ranking in rankings.items() if np.ptp(1 * (truth == each))]
    return {"accuracy": float(np.mean(predicted == truth))} | ({"AUC": float(np.mean(areas))} if areas else {})


def _auc(ranking: Floats, positive: NDArray[np.bool_]) -> float:
    """The chance that a positive row ranks above a negative one; a tie counts half."""
    others = np.sort(ranking[~positive])
    beaten = sum(np.searchsorted(others, ranking[positive], side=side).mean() for side in ("left", "right"))
    return float(beaten) / (2 * len(others))
