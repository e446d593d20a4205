"""Before the first round: the clients agree on columns, classes and scaling, and the method gets its parameters."""

from dataclasses import dataclass, field

import numpy as np

from proxfed.algorithms import registry
from proxfed.algorithms.base import ASSUMED_CONDITION, Method, Parameters, Problem
from proxfed.data.labels import matches, shown
from proxfed.data.model_file import Layout
from proxfed.data.scaling import Scaling, pool
from proxfed.data.schema import Description
from proxfed.data.shard import HeldOut
from proxfed.errors import InputError, listing
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol import setup_messages
from proxfed.server.events import Prepared
from proxfed.server.plan import Plan, held_out_fraction, penalty, quadratic_family, read_options
from proxfed.server.workers import Workers


@dataclass(frozen=True)
class Setup:
    method: Method
    problem: Problem
    parameters: Parameters
    layout: Layout
    server_test: HeldOut | None
    test_rows: int
    # Empty for a synthetic problem.
    descriptions: list[Description] = field(repr=False)

    @property
    def rows(self) -> int:
        return sum(description.rows for description in self.descriptions)

    @property
    def broken_condition(self) -> str | None:
        return self.method.warning(self.problem, self.parameters)

    def prepared(self) -> Prepared:
        schema = self.layout.schema
        return Prepared(
            algorithm=self.method.name,
            parameters=self.parameters,
            clients=self.problem.n,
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


def set_up(plan: Plan, workers: Workers) -> Setup:
    config, descriptions, server_test = plan.config, [], None
    if config.data.synthetic:
        dimension, L, mu = quadratic_family(config)
        layout = Layout(dimension)
        request = pb.ToWorker(generate=pb.Generate(seed=config.seed, dimension=dimension, smoothness=L, convexity=mu))
    else:
        descriptions = _describe(plan, workers)
        layout = _agree(plan, workers, descriptions)
        weight = len(descriptions) / sum(description.rows for description in descriptions)
        request = pb.ToWorker(
            build=setup_messages.pack_build(layout.scaling, weight, config.model.l2, config.model.intercept)
        )
    curvatures = workers.ask_all(request, "curvatures").values()
    L, mu = max(max(each.smoothness) for each in curvatures), min(min(each.convexity) for each in curvatures)
    if L == 0:
        raise InputError("data: every feature is zero in every row, so there is nothing to learn; check the data")
    test_rows = sum(sum(each.test_rows) for each in curvatures)
    if plan.test is not None and layout.schema:
        server_test = HeldOut.of(plan.test, layout.schema, layout.scaling, config.model.intercept)
        test_rows = server_test.count
    elif config.data.test and not test_rows:
        raise InputError(f"data.test: {config.data.test:g} of each client's rows is less than a row; raise it")
    g = penalty(config, layout.weights)
    x0 = layout.start_from(plan.x0) if isinstance(plan.x0, dict) else np.full(layout.dimension, plan.x0)
    # The prox with step 0 moves x0 into the bounds.
    problem = Problem(g.prox(x0, 0.0), L, mu, plan.participation, g)
    method = registry.find(config.algorithm.name)
    parameters = registry.tune(method, problem, config.algorithm.given())
    return Setup(method, problem, parameters, layout, server_test, test_rows, descriptions)


def warnings(plan: Plan, setup: Setup) -> list[str]:
    found = [setup.broken_condition] if setup.broken_condition else []
    if setup.problem.mu == 0:
        found.append(
            f"mu is 0, so the defaults assume L/mu = {ASSUMED_CONDITION:,.0f}, and the optimum may not be unique or "
            "not exist; a positive model.l2 settles both"
        )
    if plan.config.data.positive and setup.layout.schema:
        labels = setup.layout.schema.task.positive
        if unseen := [value for value in plan.config.data.positive if not any(matches(value, each) for each in labels)]:
            found.append(f"data.positive: no training row has the label {listing(unseen)}")
    return found


def _describe(plan: Plan, workers: Workers) -> list[Description]:
    config = plan.config
    describe = setup_messages.pack_describe(
        read_options(config), config.seed, config.asked_loss, held_out_fraction(config)
    )
    answers = workers.ask_all(pb.ToWorker(describe=describe), "descriptions")
    return [setup_messages.unpack_description(each) for each in workers.by_client(answers, lambda each: each.clients)]


def _agree(plan: Plan, workers: Workers, descriptions: list[Description]) -> Layout:
    data, intercept = plan.config.data, plan.config.model.intercept
    schema, scaling = plan.settle(descriptions), Scaling()
    scale = schema.origin == "table" if data.standardize is None else data.standardize
    fill = data.missing == "mean" and schema.origin != "libsvm"
    answers = workers.ask_all(pb.ToWorker(agree=setup_messages.pack_agree(schema, scale or fill)), "moments")
    if scale or fill:
        parts = workers.by_client(answers, lambda each: each.clients)
        moments = [setup_messages.unpack_moments(part, schema.width) for part in parts]
        # Centring would fill a sparse matrix, and without an intercept it would change the model.
        centre = scale and intercept and not any(description.sparse for description in descriptions)
        rows = sum(description.rows for description in descriptions)
        scaling = pool(moments, rows, schema.features(), fill=fill, centre=centre, scale=scale)
    return Layout(schema.dimension(intercept), schema, scaling)
