"""The server's frames to bytes and back, each pair side by side."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from proxfed.aggregation.gradient_probe import Probe
from proxfed.algorithms.problem import Problem
from proxfed.arrays import NOBODY, Floats
from proxfed.data.schema.scaling import Moments, Scaling
from proxfed.models.penalty import Penalty
from proxfed.protocol import messages as m
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol import schema_codec
from proxfed.protocol.codec import fill, pack, pack_shard, parse, payloads_of, unpack, unpack_shard
from proxfed.sampling.participation import Independent, participation

_SCALING_STEPS = ("fill", "centre", "scale", "low", "high")


def encode_request(frame: m.RequestFrame, sequence: int, compact: bool = False) -> bytes:
    """`compact` is for a worker of `COMPACT_REVISION`."""
    message, request, confirmation = _message(frame.request), frame.request, frame.confirmation
    message.sequence, message.summed, message.number = sequence, frame.summed, frame.number
    if compact and isinstance(request, m.Train) and confirmation and _is_implied(confirmation, request):
        message.round.confirming_number, message.round.number = request.round, 0
    elif confirmation:
        message.confirmation.round = confirmation.round
        fill(message.confirmation.aggregate, confirmation.aggregate)
    if frame.roster:
        message.roster.CopyFrom(
            pb.Roster(**frame.roster._asdict() | {"fingerprint": bytes.fromhex(frame.roster.fingerprint)})
        )
    for earlier in frame.before:
        message.before.append(_message(earlier).SerializeToString())
    for later in frame.after:
        message.after.append(encode_request(later, 0))
    return message.SerializeToString()


def request_size(request: m.Request) -> int:
    """Without the rest of its frame."""
    return _message(request).ByteSize()


def decode_request(data: bytes) -> tuple[m.RequestFrame, int]:
    """With its sequence number."""
    message, confirmation, roster = parse(pb.ToWorker, data), None, None
    if message.HasField("confirmation"):
        confirmation = m.Confirmation(message.confirmation.round, payloads_of(message.confirmation.aggregate))
    elif number := message.round.confirming_number:
        confirmation = m.Confirmation(number - 1)
    if message.HasField("roster"):
        listed = message.roster
        roster = m.Roster(listed.run, [*listed.clients], [*listed.departed], listed.revision, listed.heartbeat_seconds)
        roster = roster._replace(fingerprint=listed.fingerprint.hex())
    before = [_request(parse(pb.ToWorker, each)) for each in message.before]
    later = map(partial(parse, pb.ToWorker), message.after)
    after = [m.RequestFrame(_request(each), each.summed, number=each.number) for each in later]
    frame = m.RequestFrame(_request(message), message.summed, confirmation, roster, before, after, message.number)
    return frame, message.sequence


def _is_implied(confirmation: m.Confirmation, request: m.Train) -> bool:
    return confirmation.round == request.round - 1 and not confirmation.aggregate


def _message(request: m.Request) -> pb.ToWorker:
    message, (field, write) = pb.ToWorker(), _WRITERS[type(request)]
    (body := getattr(message, field)).SetInParent()
    write(request, body)
    return message


def _request(message: pb.ToWorker) -> m.Request:
    if (field := message.WhichOneof("request")) is None:
        raise m.ProtocolError("the server sent a request that this version does not know")
    return _READERS[field](getattr(message, field))


def _unless_empty(values: Floats) -> pb.Vector | None:
    return pack(values) if len(values) else None


def _write_describe(request: m.Describe, body: pb.Describe) -> None:
    body.CopyFrom(schema_codec.pack_read_options(request.options))
    body.seed, body.loss, body.test_fraction = request.seed, request.loss, request.test_fraction
    body.plugins.extend(request.plugins)
    body.for_network, body.announcement = request.for_network, _announced(request.announcement)


def _read_describe(body: pb.Describe) -> m.Describe:
    options = schema_codec.unpack_read_options(body)
    request = m.Describe(options, body.seed, body.loss, body.test_fraction, [*body.plugins], body.for_network)
    return request._replace(announcement=_read_announcement(body.announcement))


def _announced(facts: Mapping[str, Any]) -> str:
    return json.dumps(facts, separators=(",", ":")) if facts else ""


def _read_announcement(text: str) -> dict[str, Any]:
    if not isinstance(facts := json.loads(text or "{}"), dict):
        raise m.ProtocolError("the server's announcement of its study is malformed")
    return facts


def _write_agree(request: m.Agree, body: pb.Agree) -> None:
    body.CopyFrom(schema_codec.pack_schema(request.schema))
    body.moments_wanted, body.own_names = request.moments_wanted, request.own_names


def _read_agree(body: pb.Agree) -> m.Agree:
    return m.Agree(schema_codec.unpack_schema(body), body.moments_wanted, body.own_names)


def _write_build(request: m.Build, body: pb.Build) -> None:
    fields = request._asdict()
    steps = {step: pack(values) for step, values in vars(fields.pop("scaling")).items() if values is not None}
    body.CopyFrom(pb.Build(**fields | steps))


def _read_build(body: pb.Build) -> m.Build:
    scaling = Scaling(**{step: unpack(getattr(body, step)) for step in _SCALING_STEPS if body.HasField(step)})
    return m.Build(
        scaling, body.weight, body.l2, body.intercept, body.batch_size, body.network, body.seed, body.rehearse
    )


def _write_open_task(request: m.OpenTask, body: pb.OpenTask) -> None:
    texts = {"options": json.dumps(request.options), "announcement": _announced(request.announcement)}
    body.CopyFrom(pb.OpenTask(**request._asdict() | texts))


def _read_open_task(body: pb.OpenTask) -> m.OpenTask:
    request = m.OpenTask(*(getattr(body, name) for name in m.OpenTask._fields))
    return request._replace(options=json.loads(body.options), announcement=_read_announcement(body.announcement))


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
        x0=_unless_empty(problem.x0),
        smoothness=problem.L,
        convexity=problem.mu,
        clients=problem.n,
        cohort=None if isinstance(sampling, Independent) else sampling.size,
        probabilities=sampling.probabilities if isinstance(sampling, Independent) else None,
        dropout=problem.dropout,
        bits=None if problem.bits == 64 else problem.bits,
        compressor=request.compressor,
        density=problem.density,
        groups=problem.group_of(np.arange(problem.n)).tolist() if problem.groups else None,
        **vars(problem.g),
    )
    body.CopyFrom(start)


def _read_start(body: pb.Start) -> m.Start:
    sampling = participation(body.clients, body.cohort, tuple(body.probabilities))
    g = Penalty(body.l1, body.lower, body.upper, body.weights)
    groups: dict[int, list[int]] = {}
    for client, group in enumerate(body.groups):
        groups.setdefault(group, []).append(client)
    problem = Problem(
        unpack(body.x0),
        body.smoothness,
        body.convexity,
        sampling,
        g,
        body.dropout,
        body.bits or 64,
        density=body.density or None,
        groups=tuple(tuple(members) for _, members in sorted(groups.items())),
    )
    return m.Start(body.seed, body.algorithm, problem, json.loads(body.parameters), body.compressor)


def _write_train(request: m.Train, body: pb.Round) -> None:
    body.number, body.attempt, body.scale = request.round, request.attempt, request.scale
    body.is_outlier = request.is_outlier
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
    number = body.number or body.confirming_number
    return m.Train(
        number,
        body.attempt,
        payloads_of(body.broadcast),
        body.recipients or (),
        metadata,
        repeats,
        body.scale,
        body.is_outlier,
    )


def _write_models(x: Floats, body: pb.Evaluate) -> None:
    if x.ndim > 1:
        body.personal.extend(map(pack, x))
    elif len(x):
        body.x.CopyFrom(pack(x))


def _write_evaluate(request: m.Evaluate, body: pb.Evaluate) -> None:
    _write_models(request.x, body)
    body.with_accuracy = request.with_accuracy and not request.probe
    body.own_models, body.cohort_only = request.own_models, request.cohort_only
    body.training_round = request.training_round
    if request.update is not None:
        body.update = request.update
    if request.probe:
        body.probe.CopyFrom(pb.Probe(**request.probe._asdict()))


def _write_assess(request: m.Assess, body: pb.Evaluate) -> None:
    _write_models(request.x, body)
    bins = {split: pb.Bins(centre=pack(centre), scale=pack(scale)) for split, (centre, scale) in request.bins.items()}
    body.assess.CopyFrom(pb.Assess(**bins))


def _read_evaluate(body: pb.Evaluate) -> m.Evaluate | m.Assess:
    models = list(map(unpack, body.personal))
    x = np.array([m.checked(model, len(models[0])) for model in models]) if models else unpack(body.x)
    if body.HasField("probe"):
        exponent = body.probe.exponent if body.probe.HasField("exponent") else None
        probe = Probe(body.probe.length, exponent, body.probe.checked, body.probe.kept)
        update = body.update if body.HasField("update") else None
        return m.Evaluate(x, True, probe, body.own_models, body.cohort_only, update, body.training_round)
    if not body.HasField("assess"):
        return m.Evaluate(x, body.with_accuracy)
    asked = body.assess.ListFields()
    return m.Assess(x, {field.name: m.Bins(unpack(bins.centre), unpack(bins.scale)) for field, bins in asked})


def _write_likelihood(request: m.Likelihood, body: pb.Likelihood) -> None:
    x, basis = _unless_empty(request.x), _unless_empty(request.basis)
    body.CopyFrom(pb.Likelihood(x=x, basis=basis, with_products=request.with_products))


def _write_restore(request: m.Restore, body: pb.Restore) -> None:
    body.shards.extend(map(pack_shard, request.shards))
    body.variates_only = request.variates_only
    if len(request.held):
        body.held.CopyFrom(pack(request.held))
    if len(request.shared):
        body.shared.CopyFrom(pack(request.shared))
        body.rounds = request.rounds


def _write_pooled(request: m.Pooled, body: pb.Pooled) -> None:
    body.CopyFrom(
        pb.Pooled(rows=request.rows, **{name: pack(each) for name, each in request.moments._asdict().items()})
    )


def _write_finish(request: m.Finish, body: pb.Finish) -> None:
    body.CopyFrom(pb.Finish(status=request.status, x=_unless_empty(request.x)))


_WRITERS: dict[type, tuple[str, Callable[[Any, Any], object]]] = {
    m.Describe: ("describe", _write_describe),
    m.Agree: ("agree", _write_agree),
    m.Build: ("build", _write_build),
    m.OpenTask: ("open_task", _write_open_task),
    m.Generate: ("generate", _write_generate),
    m.Start: ("start", _write_start),
    m.Train: ("round", _write_train),
    m.Evaluate: ("evaluate", _write_evaluate),
    m.Assess: ("evaluate", _write_assess),
    m.Likelihood: ("likelihood", _write_likelihood),
    m.Save: ("save", lambda request, body: body.keep.extend(request.keep)),
    m.Restore: ("restore", _write_restore),
    m.Recentre: ("recentre", lambda request, body: body.CopyFrom(pack(request.mean))),
    m.Epoch: ("epoch", lambda request, body: body.nonces.extend(request.nonces)),
    m.Census: ("census", lambda request, body: None),
    m.MetricNames: ("metric_names", lambda request, body: body.CopyFrom(pb.MetricNames(**request._asdict()))),
    m.Pooled: ("pooled", _write_pooled),
    m.Ping: ("ping", lambda request, body: None),
    m.Finish: ("finish", _write_finish),
}
_READERS: dict[str, Callable[[Any], m.Request]] = {
    "describe": _read_describe,
    "agree": _read_agree,
    "build": _read_build,
    "open_task": _read_open_task,
    "generate": _read_generate,
    "start": _read_start,
    "round": _read_train,
    "evaluate": _read_evaluate,
    "likelihood": lambda body: m.Likelihood(unpack(body.x), unpack(body.basis), body.with_products),
    "save": lambda body: m.Save(list(body.keep)),
    "restore": lambda body: m.Restore(
        list(map(unpack_shard, body.shards)), body.variates_only, unpack(body.held), unpack(body.shared), body.rounds
    ),
    "recentre": lambda body: m.Recentre(unpack(body)),
    "epoch": lambda body: m.Epoch(list(body.nonces)),
    "census": lambda body: m.Census(),
    "metric_names": lambda body: m.MetricNames(list(body.known), body.buckets),
    "pooled": lambda body: m.Pooled(Moments(*(unpack(getattr(body, each)) for each in Moments._fields)), body.rows),
    "ping": lambda body: m.Ping(),
    "finish": lambda body: m.Finish(body.status, unpack(body.x)),
}
