"""Before the first round: the clients agree on columns, classes and scaling, and the method gets its parameters."""

import secrets
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from proxfed.algorithms.base import Method, Parameters, Problem
from proxfed.arrays import Floats
from proxfed.checkpoint.format import Agreement, Checkpoint
from proxfed.compressors.plugin import Compressor
from proxfed.data.schema.agreement import Description, Schema
from proxfed.data.schema.labels import shown
from proxfed.data.schema.scaling import Moments, Scaling, pool
from proxfed.errors import InputError, RunError
from proxfed.events import Prepared
from proxfed.models.building import HeldOut
from proxfed.models.model_file import ModelLayout
from proxfed.models.torch import defaults
from proxfed.protocol import fit_messages, setup_messages
from proxfed.protocol import messages_pb2 as pb
from proxfed.server.membership.registry import WorkerSlot
from proxfed.server.plan import Plan, held_out_fraction, penalty, quadratic_family, read_options
from proxfed.server.setup import validation
from proxfed.server.tuning import given_to, tuned
from proxfed.server.workers import Workers
from proxfed.user_code import short

_MOST_DESCRIPTION_BYTES = 16 << 20


@dataclass(frozen=True)
class Setup:
    method: Method
    problem: Problem
    parameters: Parameters
    agreement: Agreement
    server_test: HeldOut | None
    test_rows: int
    departed: tuple[str, ...]
    # Empty for a synthetic problem.
    descriptions: list[Description] = field(repr=False)
    compressor: Compressor | None = None

    @property
    def layout(self) -> ModelLayout:
        return self.agreement.layout

    @property
    def rows(self) -> int:
        return sum(description.rows for description in self.descriptions)

    @property
    def broken_condition(self) -> str | None:
        return None if self.layout.network else self.method.warning(self.problem, self.parameters)

    def prepared(self) -> Prepared:
        schema = self.layout.schema
        return Prepared(
            algorithm=self.method.name,
            parameters=self.parameters,
            clients=self.problem.n,
            departed=self.departed,
            dimension=self.problem.d,
            L=self.problem.L,
            mu=self.problem.mu,
            loss=schema.task.loss if schema else None,
            label_column=self.descriptions[0].label_column if schema else "",
            classes=tuple(map(shown, schema.task.classes)) if schema else (),
            rows=tuple(description.rows for description in self.descriptions),
            test_rows=self.test_rows,
            standardized=self.layout.scaling.scale is not None,
        )


def set_up(plan: Plan, workers: Workers, checkpoint: Checkpoint | None) -> Setup:
    """With a checkpoint, its agreement stands; so do its parameters, unless somebody has left since."""
    config, seats, agreement = plan.config, workers.board.seats, checkpoint.agreement if checkpoint else None
    test_digest = None if plan.test is None else plan.test.digest()
    if agreement and agreement.test_digest != test_digest:
        raise InputError("data.test: its rows are not those that the run began with; restore it, or start a new run")
    run = agreement.run if agreement else secrets.token_hex(8)
    layout, descriptions, curvatures = (_generate if config.data.synthetic else _build)(plan, workers, run, agreement)
    L, mu = max(each[0] for each in curvatures), min(each[1] for each in curvatures)
    if layout.network:
        mu = L / defaults.CONDITION
    if L == 0:
        raise InputError("data: every feature is zero in every row, so there is nothing to learn; check the data")
    server_test, test_rows = None, sum(each[2] for each in curvatures)
    if plan.test is not None and layout.schema:
        server_test = HeldOut.of(plan.test, layout, plan.code)
        test_rows = server_test.count
    elif config.data.test and not test_rows and not agreement:
        raise InputError(f"data.test: {config.data.test:g} of each client's rows is less than a row; raise it")
    g = penalty(config, layout.weights)
    if agreement is None:
        # The prox with step 0 moves x0 into the bounds.
        agreement = Agreement(
            run,
            layout,
            g.prox(_start(plan, layout), 0.0),
            [description.digest for description in descriptions],
            test_digest,
        )
    elif len(agreement.x0) != layout.dimension:
        raise InputError("model.torch builds another module than the run began with; restore its file")
    # A checkpoint cannot hold a network.
    agreement, method = replace(agreement, layout=layout), plan.method()
    participation = plan.participation.among(seats.remaining())
    if objection := method.objection(participation, g, given_to(method, config)):
        raise RunError(f"the run cannot go on with the {participation.clients} that remain: {method.name} {objection}")
    after_departure = checkpoint is not None and set(checkpoint.departed) != seats.departed
    start = checkpoint.model if checkpoint and after_departure else agreement.x0
    problem = Problem(start, L, mu, participation, g, config.faults.dropout, config.wire.bits)
    names, smoothness = tuple(plan.clients[each] for each in seats.remaining()), tuple(each[0] for each in curvatures)
    problem = replace(problem, names=names, smoothness=smoothness, seed=config.seed)
    problem = replace(problem, buffers=layout.network.buffers if layout.network else 0)
    parameters = checkpoint.parameters if checkpoint and not after_departure else tuned(method, problem, config)
    problem = problem.sampled_as(parameters)
    departed = tuple(plan.clients[client] for client in sorted(seats.departed))
    return Setup(
        method, problem, parameters, agreement, server_test, test_rows, departed, descriptions, plan.compressor()
    )


def _start(plan: Plan, layout: ModelLayout) -> Floats:
    if isinstance(plan.x0, dict):
        return layout.start_from(plan.x0)
    return layout.network.x0 if layout.network else np.full(layout.dimension, plan.x0)


# A client's L, mu and number of test rows.
_Curvature = tuple[float, float, int]
_Functions = tuple[ModelLayout, list[Description], list[_Curvature]]


def _generate(plan: Plan, workers: Workers, run: str, agreement: Agreement | None) -> _Functions:
    dimension, L, mu = quadratic_family(plan.config)
    request = pb.ToWorker(generate=pb.Generate(seed=plan.config.seed, dimension=dimension, smoothness=L, convexity=mu))
    return ModelLayout(dimension), [], workers.muster(request, run, "curvatures", partial(_read_curvatures, workers))


def _build(plan: Plan, workers: Workers, run: str, agreement: Agreement | None) -> _Functions:
    model, descriptions = plan.config.model, _describe(plan, workers, run, agreement)
    schema = (agreement and agreement.layout.schema) or plan.settle(descriptions)
    plan.check_targets(schema)
    layout = plan.layout(schema)
    longest = max(layout.dimension, schema.width)
    # The largest answer is the column moments, which are three vectors, or the final histograms.
    workers.board.limit_answers(max(3 * 8 * longest, fit_messages.most_answer_bytes(schema.task.outputs)) + (1 << 16))
    scaling = _agree(plan, workers, schema, descriptions, agreement)
    weight = len(descriptions) / sum(description.rows for description in descriptions)
    request = pb.ToWorker(build=setup_messages.pack_build(scaling, weight, model.l2, model.intercept))
    request.build.batch_size = plan.config.algorithm.batch_size or 0
    if layout.network:
        request.build.network, request.build.seed = layout.network.reference, layout.network.seed
    curvatures = workers.ask_all(request, "curvatures", partial(_read_curvatures, workers))
    return replace(layout, scaling=scaling), descriptions, curvatures


def _describe(plan: Plan, workers: Workers, run: str, agreement: Agreement | None) -> list[Description]:
    def read(seat: WorkerSlot, answer: pb.Descriptions) -> list[Description]:
        unpacked = map(setup_messages.unpack_description, workers.one_each(seat, answer.clients))
        return list(map(validation.checked_description, unpacked))

    config = plan.config
    describe = setup_messages.pack_describe(
        read_options(config), config.seed, plan.asked_loss(), held_out_fraction(config)
    )
    describe.plugins.extend(map(short, config.references().values()))
    workers.board.limit_answers(_MOST_DESCRIPTION_BYTES)
    vet = partial(validation.changed, agreement) if agreement else partial(validation.misfits, plan)
    return workers.muster(
        pb.ToWorker(describe=describe), run, "descriptions", read, vet if agreement or plan.open_to_sites else None
    )


def _agree(
    plan: Plan, workers: Workers, schema: Schema, descriptions: list[Description], agreement: Agreement | None
) -> Scaling:
    def read(seat: WorkerSlot, answer: pb.ColumnMoments) -> list[Moments]:
        parts = workers.one_each(seat, answer.clients)
        return [validation.checked_moments(setup_messages.unpack_moments(part, schema.width)) for part in parts]

    data = plan.config.data
    scale = schema.origin == "table" if data.standardize is None else data.standardize
    fill = data.missing == "mean" and schema.origin != "libsvm"
    if agreement or not (scale or fill):
        workers.ask(
            dict.fromkeys(workers.hosted, pb.ToWorker(agree=setup_messages.pack_agree(schema, False))), "moments"
        )
        return agreement.layout.scaling if agreement else Scaling()
    moments = workers.ask_all(pb.ToWorker(agree=setup_messages.pack_agree(schema, True)), "moments", read)
    # Centring would fill a sparse matrix, and without an intercept it would change the model.
    centre = scale and plan.config.model.intercept and not any(description.sparse for description in descriptions)
    rows = sum(description.rows for description in descriptions)
    return pool(moments, rows, schema.features(), fill=fill, centre=centre, scale=scale)


def _read_curvatures(workers: Workers, seat: WorkerSlot, answer: pb.Curvatures) -> list[_Curvature]:
    Ls, mus = workers.one_each(seat, answer.smoothness), workers.one_each(seat, answer.convexity)
    entries = zip(Ls, mus, workers.one_each(seat, answer.test_rows), strict=True)
    return [(*validation.checked_curvature(L, mu), test_rows) for L, mu, test_rows in entries]
