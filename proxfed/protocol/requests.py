"""The server's frames to bytes and back, each pair side by side."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from proxfed.algorithms.problem import Problem
from proxfed.arrays import NOBODY, Floats
from proxfed.data.schema.scaling import Scaling
from proxfed.models.penalty import Penalty
from proxfed.protocol import messages as m
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol import schema_codec
from proxfed.protocol.codec import fill, pack, pack_shard, parse, payloads_of, unpack, unpack_shard
from proxfed.sampling.participation import Independent, participation

_SCALING_STEPS = ("fill", "centre", "scale")


def encode_request(frame: m.RequestFrame, sequence: int) -> bytes:
    message = pb.ToWorker(sequence=sequence, summed=frame.summed)
    if frame.confirmation:
        message.confirmation.round = frame.confirmation.round
        fill(message.confirmation.aggregate, frame.confirmation.aggregate)
    if frame.roster:
        message.roster.CopyFrom(pb.Roster(**frame.roster._asdict()))
    field, write = _WRITERS[type(frame.request)]
    (body := getattr(message, field)).SetInParent()
    write(frame.request, body)
    return message.SerializeToString()


def decode_request(data: bytes) -> tuple[m.RequestFrame, int]:
    """With its sequence number."""
    message, confirmation, roster = parse(pb.ToWorker, data), None, None
    if (field := message.WhichOneof("request")) is None:
        raise m.ProtocolError("the server sent a request that this version does not know")
    if message.HasField("confirmation"):
        confirmation = m.Confirmation(message.confirmation.round, payloads_of(message.confirmation.aggregate))
    if message.HasField("roster"):
        roster = m.Roster(message.roster.run, list(message.roster.clients), list(message.roster.departed))
    request = _READERS[field](getattr(message, field))
    return m.RequestFrame(request, message.summed, confirmation, roster), message.sequence


def _write_describe(request: m.Describe, body: pb.Describe) -> None:
    body.CopyFrom(schema_codec.pack_read_options(request.options))
    body.seed, body.loss, body.test_fraction = request.seed, request.loss, request.test_fraction
    body.plugins.extend(request.plugins)


def _read_describe(body: pb.Describe) -> m.Describe:
    return m.Describe(schema_codec.unpack_read_options(body), body.seed, body.loss, body.test_fraction, [*body.plugins])


def _write_agree(request: m.Agree, body: pb.Agree) -> None:
    body.CopyFrom(schema_codec.pack_schema(request.schema))
    body.moments_wanted = request.moments_wanted


def _read_agree(body: pb.Agree) -> m.Agree:
    return m.Agree(schema_codec.unpack_schema(body), body.moments_wanted)


def _write_build(request: m.Build, body: pb.Build) -> None:
    fields = request._asdict()
    steps = {step: pack(values) for step, values in vars(fields.pop("scaling")).items() if values is not None}
    body.CopyFrom(pb.Build(**fields | steps))


def _read_build(body: pb.Build) -> m.Build:
    scaling = Scaling(**{step: unpack(getattr(body, step)) for step in _SCALING_STEPS if body.HasField(step)})
    return m.Build(scaling, body.weight, body.l2, body.intercept, body.batch_size, body.network, body.seed)


def _write_generate(request: m.Generate, body: pb.Generate) -> None:
    body.seed, body.dimension, body.smoothness, body.convexity = request


def _read_generate(body: pb.Generate) -> m.Generate:
    return m.Generate(body.seed, body.dimension, body.smoothness, body.convexity)


def _write_start(request: m.Start, body: pb.Start) -> None:
    problem, sampling = request.problem, request.problem.participation
    start = pb.Start(
        seed=request.seed,
        algorithm=request.algorithm,
        parameters=json.dumps(request.parameters),
        x0=pack(problem.x0),
        smoothness=problem.L,
        convexity=problem.mu,
        clients=problem.n,
        cohort=None if isinstance(sampling, Independent) else sampling.size,
        probabilities=sampling.probabilities if isinstance(sampling, Independent) else None,
        dropout=problem.dropout,
        bits=None if problem.bits == 64 else problem.bits,
        compressor=request.compressor,
        **vars(problem.g),
    )
    body.CopyFrom(start)


def _read_start(body: pb.Start) -> m.Start:
    sampling = participation(body.clients, body.cohort, tuple(body.probabilities))
    g = Penalty(body.l1, body.lower, body.upper, body.weights)
    problem = Problem(unpack(body.x0), body.smoothness, body.convexity, sampling, g, body.dropout, body.bits or 64)
    return m.Start(body.seed, body.algorithm, problem, json.loads(body.parameters), body.compressor)


def _write_train(request: m.Train, body: pb.Round) -> None:
    body.number, body.attempt = request.round, request.attempt
    fill(body.broadcast, request.broadcast)
    if request.recipients:
        body.recipients.extend(request.recipients)
    if request.metadata is not None:
        body.metadata.values = request.metadata
    if len(request.repeats):
        body.repeats.extend(request.repeats.tolist())


def _read_train(body: pb.Round) -> m.Train:
    metadata = body.metadata.values if body.HasField("metadata") else None
    repeats = np.array(body.repeats, dtype=np.int64) if body.repeats else NOBODY
    return m.Train(body.number, body.attempt, payloads_of(body.broadcast), body.recipients or (), metadata, repeats)


def _write_models(x: Floats, body: pb.Evaluate) -> None:
    if x.ndim == 1:
        body.x.CopyFrom(pack(x))
    else:
        body.personal.extend(map(pack, x))


def _write_evaluate(request: m.Evaluate, body: pb.Evaluate) -> None:
    _write_models(request.x, body)
    body.with_accuracy = request.with_accuracy


def _write_assess(request: m.Assess, body: pb.Evaluate) -> None:
    _write_models(request.x, body)
    bins = {split: pb.Bins(centre=pack(centre), scale=pack(scale)) for split, (centre, scale) in request.bins.items()}
    body.assess.CopyFrom(pb.Assess(**bins))


def _read_evaluate(body: pb.Evaluate) -> m.Evaluate | m.Assess:
    models = list(map(unpack, body.personal))
    x = np.array([m.checked(model, len(models[0])) for model in models]) if models else unpack(body.x)
    if not body.HasField("assess"):
        return m.Evaluate(x, body.with_accuracy)
    asked = body.assess.ListFields()
    return m.Assess(x, {field.name: m.Bins(unpack(bins.centre), unpack(bins.scale)) for field, bins in asked})


def _write_restore(request: m.Restore, body: pb.Restore) -> None:
    body.shards.extend(map(pack_shard, request.shards))
    body.variates_only = request.variates_only


def _write_finish(request: m.Finish, body: pb.Finish) -> None:
    body.CopyFrom(pb.Finish(status=request.status, x=pack(request.x) if len(request.x) else None))


_WRITERS: dict[type, tuple[str, Callable[[Any, Any], object]]] = {
    m.Describe: ("describe", _write_describe),
    m.Agree: ("agree", _write_agree),
    m.Build: ("build", _write_build),
    m.Generate: ("generate", _write_generate),
    m.Start: ("start", _write_start),
    m.Train: ("round", _write_train),
    m.Evaluate: ("evaluate", _write_evaluate),
    m.Assess: ("evaluate", _write_assess),
    m.Save: ("save", lambda request, body: body.keep.extend(request.keep)),
    m.Restore: ("restore", _write_restore),
    m.Recentre: ("recentre", lambda request, body: body.CopyFrom(pack(request.mean))),
    m.Ping: ("ping", lambda request, body: None),
    m.Finish: ("finish", _write_finish),
}
_READERS: dict[str, Callable[[Any], m.Request]] = {
    "describe": _read_describe,
    "agree": _read_agree,
    "build": _read_build,
    "generate": _read_generate,
    "start": _read_start,
    "round": _read_train,
    "evaluate": _read_evaluate,
    "save": lambda body: m.Save(list(body.keep)),
    "restore": lambda body: m.Restore(list(map(unpack_shard, body.shards)), body.variates_only),
    "recentre": lambda body: m.Recentre(unpack(body)),
    "ping": lambda body: m.Ping(),
    "finish": lambda body: m.Finish(body.status, unpack(body.x)),
}
