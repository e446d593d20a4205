"""The values of the set-up to their messages and back, each pair side by side."""

import json
from collections.abc import Sequence
from typing import Any

from proxfed.algorithms.base import Parameters, Problem
from proxfed.data.schema.agreement import Description, Schema
from proxfed.data.schema.categories import Categories
from proxfed.data.schema.labels import Label, Task
from proxfed.data.schema.scaling import Moments, Scaling
from proxfed.data.table import ReadOptions
from proxfed.models.penalty import Penalty
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import pack, unpack, unpack_finite
from proxfed.sampling.participation import Independent, participation

_SCALING_STEPS = ("fill", "centre", "scale")


def pack_describe(options: ReadOptions, seed: int, loss: str, test_fraction: float) -> pb.Describe:
    return pb.Describe(
        seed=seed,
        loss=loss,
        test_fraction=test_fraction,
        format=options.format,
        features=options.features,
        label=None if options.label is None else _pack_column(options.label),
        columns=_pack_names(options.columns),
        drop=map(_pack_column, options.drop),
        missing=options.missing,
    )


def unpack_read_options(message: pb.Describe) -> ReadOptions:
    return ReadOptions(
        format=message.format or None,
        features=message.features or None,
        label=_unpack_column(message.label) if message.HasField("label") else None,
        columns=_unpack_names(message.columns),
        drop=tuple(map(_unpack_column, message.drop)),
        missing=message.missing,
    )


def pack_description(description: Description) -> pb.Descriptions.Description:
    labels = None if description.labels is None else _pack_labels(description.labels)
    names, categories = _pack_names(description.names), _pack_categories(description.categories)
    return pb.Descriptions.Description(
        **vars(description) | {"names": names, "labels": labels, "categories": categories}
    )


def unpack_description(message: pb.Descriptions.Description) -> Description:
    fields = {field.name: getattr(message, field.name) for field in message.DESCRIPTOR.fields}
    labels = _unpack_labels(message.labels) or None
    fields |= {"blank": tuple(message.blank), "absent": tuple(message.absent)}
    fields["categories"] = _unpack_categories(message.categories)
    return Description(**fields | {"names": _unpack_names(message.names), "labels": labels})


def pack_agree(schema: Schema, moments_wanted: bool) -> pb.Agree:
    return pb.Agree(
        origin=schema.origin,
        width=schema.width,
        names=_pack_names(schema.names),
        first_index=schema.first_index,
        classes=_pack_labels(schema.task.classes),
        positive=_pack_labels(schema.task.positive),
        moments_wanted=moments_wanted,
        categories=_pack_categories(schema.categories),
        reading=None if schema.reading == ReadOptions() else pack_describe(schema.reading, 0, "", 0),
        label_column=schema.label_column,
        loss=schema.task.other_loss,
    )


def unpack_schema(message: pb.Agree) -> Schema:
    task = Task(_unpack_labels(message.classes), _unpack_labels(message.positive), message.loss)
    names, categories = _unpack_names(message.names), _unpack_categories(message.categories)
    reading = unpack_read_options(message.reading) if message.HasField("reading") else ReadOptions()
    return Schema(
        message.origin, message.width, names, message.first_index, task, categories, reading, message.label_column
    )


def pack_moments(moments: Moments) -> pb.ColumnMoments.Moments:
    return pb.ColumnMoments.Moments(present=pack(moments.present), mean=pack(moments.mean), spread=pack(moments.spread))


def unpack_moments(message: pb.ColumnMoments.Moments, width: int) -> Moments:
    return Moments(*(unpack_finite(getattr(message, name), width) for name in Moments._fields))


def pack_build(scaling: Scaling, weight: float, l2: float, intercept: bool) -> pb.Build:
    steps: dict[str, Any] = {
        step: pack(values) for step in _SCALING_STEPS if (values := getattr(scaling, step)) is not None
    }
    return pb.Build(weight=weight, l2=l2, intercept=intercept, **steps)


def unpack_scaling(message: pb.Build, width: int) -> Scaling:
    return Scaling(**{step: unpack(getattr(message, step), width) for step in _SCALING_STEPS if message.HasField(step)})


def pack_start(seed: int, algorithm: str, problem: Problem, parameters: Parameters) -> pb.Start:
    sampling = problem.participation
    return pb.Start(
        seed=seed,
        algorithm=algorithm,
        parameters=json.dumps(parameters),
        x0=pack(problem.x0),
        smoothness=problem.L,
        convexity=problem.mu,
        clients=problem.n,
        cohort=None if isinstance(sampling, Independent) else sampling.size,
        probabilities=sampling.probabilities if isinstance(sampling, Independent) else None,
        dropout=problem.dropout,
        bits=None if problem.bits == 64 else problem.bits,
        **vars(problem.g),
    )


def unpack_start(message: pb.Start) -> tuple[Problem, Parameters]:
    sampling = participation(message.clients, message.cohort, tuple(message.probabilities))
    g = Penalty(message.l1, message.lower, message.upper, message.weights)
    L, mu = message.smoothness, message.convexity
    problem = Problem(unpack(message.x0), L, mu, sampling, g, message.dropout, message.bits or 64)
    return problem, json.loads(message.parameters)


def _pack_column(column: str | int) -> pb.Column:
    return pb.Column(name=column) if isinstance(column, str) else pb.Column(position=column)


def _unpack_column(message: pb.Column) -> str | int:
    return message.name if message.HasField("name") else message.position


def _pack_names(names: Sequence[str] | None) -> pb.Names | None:
    return None if names is None else pb.Names(names=names)


def _unpack_names(message: pb.Names) -> tuple[str, ...] | None:
    return tuple(message.names) or None


def _pack_categories(categories: Categories) -> list[pb.Vocabulary]:
    return [pb.Vocabulary(column=column, values=values) for column, values in categories.items()]


def _unpack_categories(messages: Sequence[pb.Vocabulary]) -> Categories:
    return {message.column: tuple(message.values) for message in messages}


def _pack_labels(labels: Sequence[Label]) -> pb.Labels:
    texts = [label for label in labels if isinstance(label, str)]
    return pb.Labels(texts=texts, numbers=[label for label in labels if not isinstance(label, str)])


def _unpack_labels(message: pb.Labels) -> tuple[Label, ...]:
    return tuple(message.texts) or tuple(message.numbers)
