"""A client's rows on their way from a table to a function."""

from dataclasses import dataclass

import numpy as np

from proxfed.arrays import Floats
from proxfed.data.partition import split_by_group
from proxfed.data.table import Table
from proxfed.errors import InputError
from proxfed.models.linear.batches import on_batches
from proxfed.models.linear.cox import CoxObjective
from proxfed.models.linear.hinge import HingeObjective
from proxfed.models.linear.losses import loss_for
from proxfed.models.linear.objective import LinearObjective
from proxfed.models.linear.poisson import PoissonObjective
from proxfed.models.linear.scalar import Loss, ScalarObjective
from proxfed.models.local import LocalObjective
from proxfed.models.model_file import ModelLayout
from proxfed.user_code import UserCode, is_reference


def objectives(
    table: Table,
    layout: ModelLayout,
    code: UserCode,
    weight: float,
    l2: float,
    batch_size: int = 0,
    basis: Floats | None = None,
) -> tuple[LocalObjective, LocalObjective]:
    """The function as evaluations see it, and as the method does.

    With a basis, its columns are [1, features] @ basis, where the 1 takes the place of any intercept.
    """
    assert layout.schema
    task, intercept = layout.schema.task, layout.weights < layout.dimension
    features, targets = layout.scaling.apply(layout.schema.align(table)), task.targets(table.labels)
    if basis is not None:
        features, intercept = features @ basis[intercept:] + intercept * basis[0], False
    if layout.network:
        from proxfed.models.torch.network import Network
        from proxfed.models.torch.objective import NetworkObjective

        assert isinstance(layout.network, Network)
        if task.classes and np.any(targets < 0):
            raise InputError(
                f"model.torch: the module has {task.outputs} outputs, so the labels must be whole numbers from 0 to "
                f"{task.outputs - 1}, and some are not; correct them, or change its last layer"
            )
        whole = NetworkObjective(layout.network, features, (targets - task.centre) / task.scale, weight, l2)
        return whole, whole.on_batches(batch_size)
    task.refuse_unfit(table.labels)
    classes, offsets, frequencies = len(task.classes), table.offsets, table.weights
    if task.loss == "cox":
        assert table.times is not None
        cox = CoxObjective(features, targets, table.times, weight, l2, offsets, frequencies)
        return cox, cox
    f: LinearObjective
    if task.loss == "poisson":
        f = PoissonObjective(features, targets, weight, l2, intercept, offsets, frequencies)
    elif task.loss == "hinge":
        f = HingeObjective(features, targets, classes, weight, l2, intercept, offsets, frequencies)
    elif is_reference(task.loss):
        loss = code.load(task.loss, Loss)
        f = ScalarObjective(features, targets, loss, classes, weight, l2, intercept, offsets, frequencies)
    else:
        f = LinearObjective(features, targets, loss_for(classes), weight, l2, intercept, offsets, frequencies)
    return f, on_batches(f, batch_size)


@dataclass(frozen=True)
class HeldOut:
    count: int
    weight: float
    # Of those rows whose label is a class of the model; the others count as misclassified. Cox has one for each site.
    parts: list[LocalObjective]

    @classmethod
    def of(cls, table: Table, layout: ModelLayout, code: UserCode) -> "HeldOut":
        assert layout.schema
        task = layout.schema.task
        parts = [np.flatnonzero(task.knows(table.labels))]
        if task.loss == "cox" and table.groups is not None:
            parts = list(split_by_group(table.groups).values())
        # The weight puts the loss in the label's own units.
        losses = [objectives(table.take(rows), layout, code, weight=task.scale**2, l2=0.0)[0] for rows in parts]
        return cls(len(table), table.total_weight, losses)

    def loss(self, x: Floats) -> float:
        """The sum over the rows."""
        return sum(part.value(x) for part in self.parts)

    def correct(self, x: Floats) -> float:
        return sum(part.correct(x) for part in self.parts)
