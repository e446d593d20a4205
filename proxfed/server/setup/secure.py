"""The figures of the set-up under secure sums, where no client tells its own.

A count is known only for each group. The rest of the server adds counts over whole groups alone, so each member is
credited with an even share of its group's.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import Total
from proxfed.aggregation.secure.moments import pooled_moments
from proxfed.aggregation.secure.names import names_in
from proxfed.arrays import EMPTY
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.description import Description
from proxfed.data.schema.scaling import Moments
from proxfed.data.sites.table import pooled_table
from proxfed.errors import InputError, RunError
from proxfed.models.fingerprint import Fingerprint, agree
from proxfed.models.metrics import Fit
from proxfed.models.model_file import ModelLayout
from proxfed.models.task_metrics import require_plain_names
from proxfed.protocol import masked_aggregations as masked
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.messages import Agree, Assess, Build, Census, Curvature, MetricNames, Pooled
from proxfed.server.plan import Plan, read_options
from proxfed.server.setup.site_checks import SiteTables
from proxfed.server.worker_pool import WorkerPool

_FEWEST_BUCKETS, _MOST_BUCKETS = 4, 4096
_TOO_LARGE = "too large for privacy.secure, which sums squares of up to 1e37; rescale it"


def with_counts(plan: Plan, workers: WorkerPool, descriptions: Sequence[Description]) -> list[Description]:
    """The clients have described only their columns. Each gets its share of the rows, and the figures of all."""
    total = workers.run(Exchange(lambda _: Census(), masked.census_aggregation()))
    (labelled,), (mean,), (spread,) = pooled_moments("label", total)
    if math.isnan(labelled):
        raise InputError(f"data: the label or the weight is {_TOO_LARGE}")
    rows = _shares(total, "rows")
    weight_of_a_row = float(total["weight"][0]) / sum(rows) if plan.config.data.weight else 0.0
    label_moments = (float(mean), math.sqrt(spread / labelled)) if labelled else ()
    labels = read_options(plan.config).classes or None
    pooled: dict[str, Any] = {
        "labels": labels,
        "label_moments": label_moments,
        "undeclared": tuple(total["undeclared"].tolist()),
    }
    return [
        replace(each, rows=own, weight_sum=own * weight_of_a_row, **pooled)
        for each, own in zip(descriptions, rows, strict=True)
    ]


def column_moments(workers: WorkerPool, request: Agree) -> Moments:
    exchange = Exchange(lambda _: request, masked.columns_aggregation(request.schema.width))
    moments = pooled_moments("columns", workers.run(exchange))
    if np.isnan(moments.present).any():
        raise InputError(f"data: a column is {_TOO_LARGE}")
    return moments


def shared_table(workers: WorkerPool, schema: Schema, moments: Moments, rows: float) -> SiteTables:
    """The table of all rows. The sites get it too, and each compares its own with it."""
    workers.defer(Pooled(moments, rows))
    return SiteTables(pooled_table(schema, moments, rows), {})


def built(
    workers: WorkerPool, request: Build, layout: ModelLayout, with_fits: bool
) -> tuple[Sequence[Curvature], Sequence[Mapping[str, Fit] | None]]:
    """The fits are those of the default x0, and all rows have a single one."""
    numbers = layout.network.fingerprint.numbers() if layout.network else ()
    exchanges = [Exchange(lambda _: request, masked.curvatures_aggregation(len(numbers)))]
    if with_fits:
        # Two machines may round a module's first vector differently.
        x = layout.default_x0 if layout.network else EMPTY
        exchanges.append(Exchange(lambda _: Assess(x), masked.fits_aggregation(1)))
    total, *fits = workers.run_together(exchanges)
    return _curvatures(total, request.l2, layout), list(map(masked.pooled_fits, fits))


def _curvatures(total: Total, l2: float, layout: ModelLayout) -> list[Curvature]:
    """Each client's L is taken for the largest, and its mu for `l2`, which is the least that it can be."""
    if math.isnan(total["L"]):
        raise InputError("data: L is over 1e19, which privacy.secure cannot tell; set data.standardize, or rescale")
    theirs = Fingerprint.from_numbers(total.mean("fingerprint").tolist())
    if layout.network and not agree(layout.network.fingerprint.frozen, theirs.frozen):
        raise InputError(
            "model.torch: a site's frozen tensors are not the server's; load them from the same file everywhere"
        )
    return [Curvature(total["L"], min(l2, total["L"]), rows) for rows in _shares(total, "test rows")]


def metric_names(workers: WorkerPool) -> list[str]:
    """Those of a task's metrics at x0. A masked sum needs its places before anybody answers."""
    known, buckets = list[str](), _FEWEST_BUCKETS
    while buckets <= _MOST_BUCKETS:
        table = workers.run(_names_exchange(MetricNames(known, buckets)))["names"]
        if not table.any():
            return known
        found = names_in(table)
        known, buckets = sorted({*known, *found}), buckets + 1 if found else 2 * buckets
        try:
            require_plain_names(known)
        except ValueError as error:
            raise InputError(f"model.task: the sites' metrics together break a rule: {error}") from None
    raise RunError("the names of the task's metrics cannot be read from their sum, so a site is faulty")


def _names_exchange(request: MetricNames) -> Exchange:
    return Exchange(lambda _: request, masked.names_aggregation(request.buckets))


def _shares(total: Total, field: str) -> list[int]:
    shares = np.zeros(total.count, dtype=np.int64)
    for members, (count,) in zip(total.groups, total[field], strict=True):
        shares[members] = (int(count) + np.arange(len(members))) // len(members)
    return [int(each) for each in shares]
