"""A client's rows on their way from a table to a function."""

from dataclasses import dataclass

import numpy as np

from proxfed.data.scaling import Scaling
from proxfed.data.schema import Schema
from proxfed.data.table import Table
from proxfed.objectives.hinge import HingeObjective
from proxfed.objectives.linear import LinearObjective
from proxfed.objectives.losses import loss_for


def objective(
    table: Table, schema: Schema, scaling: Scaling, intercept: bool, weight: float, l2: float
) -> LinearObjective:
    features, targets = scaling.apply(schema.align(table)), schema.task.targets(table.labels)
    classes = len(schema.task.classes)
    if schema.task.loss == "hinge":
        return HingeObjective(features, targets, classes, weight, l2, intercept)
    return LinearObjective(features, targets, loss_for(classes), weight, l2, intercept)


@dataclass(frozen=True)
class HeldOut:
    count: int
    # The sum of the losses of those rows whose label is a class of the model. The others count as misclassified.
    loss: LinearObjective

    @classmethod
    def of(cls, table: Table, schema: Schema, scaling: Scaling, intercept: bool) -> "HeldOut":
        known = table.take(np.flatnonzero(schema.task.knows(table.labels)))
        return cls(len(table), objective(known, schema, scaling, intercept, weight=1.0, l2=0.0))
