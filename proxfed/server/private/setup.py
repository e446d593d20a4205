"""Has the clients make their functions from declarations alone. They have told their columns, and tell no more."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from proxfed.aggregation.private.accounting import cost_of
from proxfed.algorithms.base import Algorithm
from proxfed.algorithms.private.base import PrivateAlgorithm
from proxfed.algorithms.problem import PrivateTask
from proxfed.config.schema import Config
from proxfed.data.schema.ranges import declared_scaling, label_range
from proxfed.events import PrivatePlan
from proxfed.models.linear.losses import loss_for
from proxfed.models.model_file import ModelLayout
from proxfed.models.torch import defaults
from proxfed.protocol.messages import Agree, Build, Curvature
from proxfed.server.worker_pool import WorkerPool

_ENOUGH_CLIENTS = 100


def build_privately(
    config: Config, workers: WorkerPool, layout: ModelLayout, is_sparse: bool
) -> tuple[ModelLayout, Curvature]:
    """With the scaling, and the bounds on the curvature that hold for any rows within the ranges."""
    schema, model = layout.schema, config.model
    assert schema
    layout = replace(layout, scaling=declared_scaling(schema, config.data.ranges or {}, is_sparse, model.intercept))
    task = private_task(config, layout)
    assert task
    workers.defer(Agree(schema))
    request = Build(layout.scaling, 1.0, model.l2, model.intercept, config.algorithm.batch_size or 0)
    if network := layout.network:
        workers.defer(request._replace(network=network.reference, seed=network.seed))
        return layout, Curvature(defaults.SMOOTHNESS + model.l2, 0.0, test_rows=0)
    workers.defer(request)
    # A column adds at most 1 to a row's squared norm, however many indicators it has.
    return layout, Curvature(task.curvature * (schema.columns + model.intercept) + model.l2, model.l2, test_rows=0)


def private_task(config: Config, layout: ModelLayout) -> PrivateTask | None:
    privacy, model, schema = config.privacy, config.model, layout.schema
    if privacy.epsilon is None:
        return None
    cost = cost_of(privacy.epsilon, privacy.delta)
    if layout.network or schema is None:
        return PrivateTask(cost, privacy.colluders)
    return PrivateTask(
        cost=cost,
        colluders=privacy.colluders,
        outputs=layout.outputs,
        row_length=schema.width + model.intercept,
        intercept=model.intercept,
        l2=model.l2,
        curvature=loss_for(len(schema.task.classes)).max_curvature,
        label_range=label_range(schema, config.data.ranges or {}),
    )


def private_plan(config: Config, algorithm: Algorithm[Any, Any]) -> PrivatePlan | None:
    privacy = config.privacy
    if privacy.epsilon is None:
        return None
    assert isinstance(algorithm, PrivateAlgorithm)
    return PrivatePlan(privacy.epsilon, privacy.delta, privacy.unit, tuple(algorithm.shares()))


def private_warnings(config: Config, clients: int, planned_rounds: int) -> Iterator[str]:
    if config.privacy.unit == "client" and clients < _ENOUGH_CLIENTS:
        yield f"privacy.unit: client hides whole clients, and among only {clients} its noise may drown the model"
    if config.stop.rounds is not None and config.stop.rounds < planned_rounds:
        yield f"stop.rounds ends the run before the {planned_rounds} rounds of its plan, with some budget unspent"
