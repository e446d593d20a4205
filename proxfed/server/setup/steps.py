"""Before the first round: the clients agree on columns, classes and scaling, and the method gets its parameters."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from proxfed.aggregation.moments import moments_aggregation, pooled_moments
from proxfed.aggregation.reductions import EACH_REPLY
from proxfed.algorithms.base import Algorithm
from proxfed.algorithms.problem import PlainValues, Problem
from proxfed.algorithms.spec import MethodSpec
from proxfed.algorithms.tuning import tuned
from proxfed.arrays import EMPTY, Floats, Ints
from proxfed.checkpoint.format import Agreement, Checkpoint
from proxfed.compressors.plugin import Compressor
from proxfed.config.schema import Stop
from proxfed.data.schema.agreement import Description, Schema
from proxfed.data.schema.labels import shown
from proxfed.data.schema.scaling import Moments, Scaling, scaling_of
from proxfed.errors import InputError, RunError
from proxfed.events import Prepared
from proxfed.models.building import HeldOut
from proxfed.models.fingerprint import Fingerprint, agree
from proxfed.models.linear.scalar import Loss
from proxfed.models.metrics import BINS
from proxfed.models.model_file import ModelLayout
from proxfed.models.torch import defaults
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.messages import Agree, Build, Curvature, Describe, Generate, OpenTask
from proxfed.server.plan import Plan, held_out_fraction, penalty, quadratic_family, read_options
from proxfed.server.setup import capacity, validation
from proxfed.server.setup.fits import fits_exchange, gradient_unit
from proxfed.server.worker_pool import WorkerPool
from proxfed.user_code import is_reference, short

_MOST_DESCRIPTION_BYTES = 16 << 20


@dataclass(frozen=True)
class Setup:
    method: MethodSpec[Any]
    algorithm: Algorithm[Any, Any]
    parameters: PlainValues
    agreement: Agreement
    server_test: HeldOut | None
    test_rows: int
    departed: tuple[str, ...]
    # Empty for a synthetic problem.
    descriptions: list[Description] = field(repr=False)
    compressor: Compressor | None
    curvatures: Sequence[Curvature] = field(repr=False)
    # With the defaults that suit the method, the model and the data.
    stop: Stop

    @property
    def problem(self) -> Problem:
        return self.algorithm.problem

    @property
    def layout(self) -> ModelLayout:
        return self.agreement.layout

    @cached_property
    def rows_of(self) -> Ints:
        """Each client's training rows."""
        return np.array([description.rows for description in self.descriptions], dtype=np.int64)

    @cached_property
    def test_rows_of(self) -> Ints:
        return np.array([each.test_rows for each in self.curvatures], dtype=np.int64)

    @property
    def clients_know_x0(self) -> bool:
        if not (network := self.layout.network):
            return not self.problem.x0.any()
        own, theirs = network.fingerprint.start, {tuple(each.fingerprint) for each in self.curvatures}
        is_alike = all(agree(own, Fingerprint.from_numbers(each).start) for each in theirs)
        return is_alike and np.array_equal(self.problem.x0, network.x0)

    @property
    def broken_condition(self) -> str | None:
        return None if self.layout.network else self.algorithm.warning()

    def prepared(self) -> Prepared:
        schema, network = self.layout.schema, self.layout.network
        return Prepared(
            algorithm=self.method.name,
            parameters=self.parameters,
            clients=self.problem.n,
            departed=self.departed,
            dimension=self.problem.d,
            L=self.problem.L,
            mu=self.problem.mu,
            stop=self.stop,
            loss=schema.task.loss if schema else network.reference if network else None,
            label_column=self.descriptions[0].label_column if schema else "",
            classes=tuple(map(shown, schema.task.classes)) if schema else (),
            rows=tuple(description.rows for description in self.descriptions),
            test_rows=self.test_rows,
            standardized=self.layout.scaling.scale is not None,
        )


def set_up(plan: Plan, workers: WorkerPool, checkpoint: Checkpoint | None) -> Setup:
    """With a checkpoint, its agreement stands; so do its parameters, unless somebody has left since."""
    config, agreement = plan.config, checkpoint.agreement if checkpoint else None
    test_digest = None if plan.test is None else plan.test.digest()
    if agreement and agreement.test_digest != test_digest:
        raise InputError("data.test: its rows are not those that the run began with; restore it, or start a new run")
    run = agreement.run if agreement else secrets.token_hex(8)
    make_functions = _generate if config.data.synthetic else _open_task if config.model.task else _build
    layout, descriptions, curvatures, unit = make_functions(plan, workers, run, agreement)
    L, mu = max(each.L for each in curvatures), min(each.mu for each in curvatures)
    if layout.network:
        mu = L / defaults.CONDITION
    if L == 0:
        raise InputError("data: every feature is zero in every row, so there is nothing to learn; check the data")
    server_test, test_rows = None, sum(each.test_rows for each in curvatures)
    if plan.test is not None and layout.schema:
        server_test = HeldOut.of(plan.test, layout, plan.code)
        test_rows = server_test.count
    elif config.data.test and not test_rows and not agreement:
        raise InputError(f"data.test: {config.data.test:g} of each client's rows is less than a row; raise it")
    g, frozen = penalty(config, layout.weights), list(layout.network.fingerprint.frozen) if layout.network else []
    if agreement is None:
        # The prox with step 0 moves x0 into the bounds.
        agreement = Agreement(
            run,
            layout,
            g.prox(_start(plan, layout), 0.0),
            [description.digest for description in descriptions],
            test_digest,
            frozen,
        )
    elif len(agreement.x0) != layout.dimension or not agree(frozen, agreement.frozen or frozen):
        raise InputError(f"{config.model.network_key} builds another module than the run began with; restore its file")
    # A checkpoint cannot hold a network.
    agreement, method = replace(agreement, layout=layout), plan.method()
    participation = plan.participation.among(workers.positions)
    if reason := method.validate(
        plan.setting()._replace(participation=participation, g=g), method.parse(plan.options())
    ):
        raise RunError(f"the run cannot go on with the {participation.clients} that remain: {method.name} {reason}")
    after_departure = checkpoint is not None and checkpoint.departed != workers.departed
    start = None if checkpoint is None else checkpoint.model if after_departure else checkpoint.start
    problem = Problem(
        x0=agreement.x0 if start is None else start,
        L=L,
        mu=mu,
        participation=participation,
        g=g,
        dropout=config.faults.dropout,
        bits=config.wire.bits,
        names=workers.names(range(participation.clients)),
        smoothness=tuple(each.L for each in curvatures),
        seed=config.seed,
        buffers=layout.network.buffers if layout.network else 0,
        convex=not layout.network,
        rounds=plan.stop().rounds,
        density=config.wire.density,
    )
    if checkpoint and not after_departure:
        parameters = checkpoint.parameters
    else:
        parameters = tuned(method, problem, config.algorithm.given(), config.algorithm.batch_size)
    algorithm, compressor = method.algorithm(problem, parameters), plan.compressor()
    capacity.require_room_for_method(method.name, algorithm, compressor, plan.stop().rounds)
    departed = tuple(plan.clients[client] for client in workers.departed)
    stop = plan.stop().in_units_of(unit)
    return Setup(
        method,
        algorithm,
        parameters,
        agreement,
        server_test,
        test_rows,
        departed,
        descriptions,
        compressor,
        curvatures,
        stop,
    )


def _start(plan: Plan, layout: ModelLayout) -> Floats:
    if isinstance(plan.x0, dict):
        return layout.start_from(plan.x0)
    return layout.network.x0 if layout.network else np.full(layout.dimension, plan.x0)


# The last is the unit of the gradient.
_Functions = tuple[ModelLayout, list[Description], Sequence[Curvature], float]


def _generate(plan: Plan, workers: WorkerPool, run: str, agreement: Agreement | None) -> _Functions:
    request = Generate(plan.config.seed, *quadratic_family(plan.config))
    curvatures = workers.wait_for_workers(Exchange(lambda _: request, EACH_REPLY, _read_curvatures), run)
    return ModelLayout(request.dimension), [], curvatures, 1.0


def _open_task(plan: Plan, workers: WorkerPool, run: str, agreement: Agreement | None) -> _Functions:
    config, layout, plugins = plan.config, plan.task_layout(), list(map(short, plan.config.references().values()))
    model, batch_size = config.model, config.algorithm.batch_size or 0
    plan.check_layout(layout)

    def request(clients: list[int]) -> OpenTask:
        names, task = [plan.clients[client] for client in clients], short(model.task or "")
        return OpenTask(config.seed, task, model.options or {}, names, model.l2, batch_size, plugins, plan.only_check)

    workers.limit_answers(_MOST_DESCRIPTION_BYTES + 3 * 8 * layout.dimension)
    curvatures = workers.wait_for_workers(Exchange(request, EACH_REPLY, partial(_read_curvatures, layout=layout)), run)
    return layout, [], curvatures, 1.0


def _build(plan: Plan, workers: WorkerPool, run: str, agreement: Agreement | None) -> _Functions:
    model, descriptions = plan.config.model, _describe(plan, workers, run, agreement)
    schema = (agreement and agreement.layout.schema) or plan.settle(descriptions)
    plan.check_targets(schema)
    layout = plan.layout(schema)
    # The largest answer is the column moments, which are three vectors. Or it is the final histograms: two for each
    # output, of training and of test rows, at up to six bytes a count.
    workers.limit_answers(
        max(3 * 8 * max(layout.dimension, schema.width), 4 * schema.task.outputs * BINS * 6) + (1 << 16)
    )
    scaling = _agree(plan, workers, schema, descriptions, agreement)
    weight = len(descriptions) / sum(description.rows for description in descriptions)
    request = Build(scaling, weight, model.l2, model.intercept, plan.config.algorithm.batch_size or 0)
    if layout.network:
        request = request._replace(network=layout.network.reference, seed=layout.network.seed, rehearse=plan.only_check)
    exchanges = [Exchange(lambda _: request, EACH_REPLY, partial(_read_curvatures, layout=layout))]
    if not (schema.task.classes or schema.task.units) and plan.stop().has_the_default_target:
        x = EMPTY if workers.are_compact else layout.default_x0
        exchanges.append(fits_exchange(lambda _: x, outputs=1)._replace(kind="setup"))
    built, *fits = workers.run_together(exchanges)
    own_loss = plan.code.load(model.loss, Loss) if is_reference(model.loss) else None
    unit = gradient_unit(fits[0]["reply"], own_loss) if fits else 1.0
    return replace(layout, scaling=scaling), descriptions, built["reply"], unit


def _describe(plan: Plan, workers: WorkerPool, run: str, agreement: Agreement | None) -> list[Description]:
    def read(clients: list[int], descriptions: Sequence[Description]) -> list[Description]:
        return list(map(validation.checked_description, descriptions))

    config, plugins = plan.config, list(map(short, plan.config.references().values()))
    request = Describe(read_options(config), config.seed, plan.asked_loss(), held_out_fraction(config), plugins)
    request = request._replace(for_network=bool(config.model.torch))
    workers.limit_answers(_MOST_DESCRIPTION_BYTES)
    validate = partial(validation.changed, agreement) if agreement else partial(validation.misfits, plan)
    exchange = Exchange(lambda _: request, EACH_REPLY, read)
    return workers.wait_for_workers(exchange, run, validate if agreement or plan.open_to_sites else None)


def _agree(
    plan: Plan, workers: WorkerPool, schema: Schema, descriptions: list[Description], agreement: Agreement | None
) -> Scaling:
    def read(clients: list[int], moments: Sequence[Moments]) -> list[Moments]:
        return [validation.checked_moments(each, schema.width) for each in moments]

    data = plan.config.data
    scale = schema.origin == "table" if data.standardize is None else data.standardize
    fill = data.missing == "mean" and schema.origin != "libsvm"
    own_names = workers.are_compact and bool(schema.names) and all(each.names == schema.names for each in descriptions)
    request = Agree(replace(schema, names=None) if own_names else schema, own_names=own_names)
    if agreement or not (scale or fill):
        workers.defer(request)
        return agreement.layout.scaling if agreement else Scaling()
    request = request._replace(moments_wanted=True)
    exchange = Exchange(lambda _: request, moments_aggregation(schema.width), read, 3 * schema.width)
    moments = pooled_moments(workers.run(exchange))
    # Centring would fill a sparse matrix, and without an intercept it would change the model.
    centre = scale and plan.config.model.intercept and not any(description.sparse for description in descriptions)
    rows = sum(description.rows for description in descriptions)
    return scaling_of(moments, rows, schema.features(), fill=fill, centre=centre, scale=scale)


def _read_curvatures(
    clients: list[int], curvatures: Sequence[Curvature], layout: ModelLayout | None = None
) -> list[Curvature]:
    if layout and layout.network:
        for numbers in {tuple(each.fingerprint) for each in curvatures}:
            validation.check_frozen(layout.network.fingerprint, numbers)
    return list(map(validation.checked_curvature, curvatures))
