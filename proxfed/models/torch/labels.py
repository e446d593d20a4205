"""What the labels mean to a network. This does not import torch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed.data.schema.description import Description, disclosed_labels
from proxfed.data.schema.labels import MOST_AUTO_CLASSES, MOST_CLASSES, Labelling, are_below
from proxfed.errors import InputError
from proxfed.models.torch import defaults

# Of the numbers from 0 to the largest label, so many must occur for them to pass as classes.
_LEAST_OCCURRING = 0.9


class OtherHead(InputError):
    """The module returns so many columns, which are not those of its task."""

    def __init__(self, message: str, outputs: int = 0) -> None:
        super().__init__(message)
        self.outputs = outputs


def likely_task(task: Labelling, descriptions: Sequence[Description]) -> Labelling:
    """For a module that has as many outputs as it is asked for. `task` is that of a linear model."""
    if task.classes or any(each.labels is None for each in descriptions):
        return task
    labels = disclosed_labels(descriptions)
    if 0 not in labels or not are_below(labels, MOST_CLASSES):
        return task
    count = int(max(labels)) + 1
    return _numbered(count) if len(labels) >= _LEAST_OCCURRING * count else task


def task_of_head(outputs: int, task: Labelling, descriptions: Sequence[Description], loss: str) -> Labelling | None:
    """For a module that has these outputs whatever it is asked for. None if the labels do not fit them."""
    if outputs == 1:
        return task if task.outputs == 1 else None
    if outputs < 3 or loss == "least_squares" or task.positive:
        return None
    labels, are_known = disclosed_labels(descriptions), all(each.labels is not None for each in descriptions)
    # A client that keeps its labels to itself checks them when it builds its function.
    if are_below(labels, outputs) and (are_known or outputs > MOST_AUTO_CLASSES):
        return _numbered(outputs)
    if are_known and len(labels) == outputs and are_below(labels, MOST_CLASSES):
        return Labelling(tuple(sorted(labels)))
    return None


def label_units(
    descriptions: Sequence[Description], stepsize: float | None, start: Mapping[str, NDArray[Any]]
) -> tuple[float, ...]:
    """The `units` of a regression. It has none if it trains without, so that its module returns the label itself.

    A small `stepsize` suits larger labels. `start` is the saved model of `model.x0`, whose units stay if they serve.
    """
    if not (known := [each for each in descriptions if each.label_moments]):
        return ()
    rows, (means, deviations) = [each.rows for each in known], np.array([each.label_moments for each in known]).T
    mean = float(means[0] + np.average(means - means[0], weights=rows))
    deviation = math.sqrt(np.average(deviations**2 + (means - mean) ** 2, weights=rows))
    largest = max(defaults.LARGEST_LABEL_SIZE, 1 / stepsize if stepsize else 0.0)

    def serve(centre: float, scale: float) -> bool:
        varies_enough = not deviation or deviation >= defaults.LEAST_LABEL_DEVIATION * scale
        return varies_enough and math.hypot(mean - centre, deviation) <= largest * scale

    if "label_centre" in start and "label_scale" in start:
        saved = float(start["label_centre"]), float(start["label_scale"])
        if serve(*saved):
            return saved
    return () if serve(0.0, 1.0) else (mean, deviation or abs(mean))


def _numbered(count: int) -> Labelling:
    return Labelling(tuple(map(float, range(count))))
