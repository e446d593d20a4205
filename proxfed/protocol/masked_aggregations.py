"""What secure sums reduce where a plain run takes each client's own reply. Both ends take it from here."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from proxfed.aggregation.reductions import (
    Aggregation,
    Contribution,
    Count,
    Maximum,
    Reduction,
    Reductions,
    Sum,
    Total,
    Words,
)
from proxfed.aggregation.secure.moments import moment_fields, moment_terms, pooled_moments
from proxfed.aggregation.secure.names import BUCKET_LENGTH, name_table
from proxfed.data.schema.description import Description
from proxfed.data.schema.scaling import Moments
from proxfed.models.metrics import Fit
from proxfed.models.task_metrics import TEST_LOSS, TRAINING_LOSS, MetricSums
from proxfed.protocol.messages import SPLITS, Curvature, Score


def census_aggregation() -> Aggregation:
    """Of the clients' whole descriptions. The rows are counted by group, for estimates that only some groups make."""

    def contribution(clients: list[int], descriptions: Sequence[Description]) -> Contribution:
        (own,) = descriptions
        mean, deviation = own.label_moments or (0.0, 0.0)
        rows = own.rows if own.label_moments else 0
        label = Moments(*np.array([[rows], [mean], [rows * deviation**2]], dtype=np.float64))
        counts = {"rows": [[own.rows]], "weight": [[own.total_weight]], "undeclared": [own.undeclared]}
        return {**counts, **moment_terms("label", [label])}

    fields: Reductions = {"rows": Words(1, 64), "weight": Sum(1, wide=True), "undeclared": Count(2)}
    return Aggregation({**fields, **moment_fields("label", 1)}, contribution)


def columns_aggregation(width: int) -> Aggregation:
    return Aggregation(moment_fields("columns", width), lambda clients, moments: moment_terms("columns", moments))


def curvatures_aggregation(fingerprint_length: int) -> Aggregation:
    def contribution(clients: list[int], curvatures: Sequence[Curvature]) -> Contribution:
        (own,) = curvatures
        return {"L": [own.L], "test rows": [[own.test_rows]], "fingerprint": [own.fingerprint]}

    return Aggregation(
        {"L": Maximum(), "test rows": Words(1, 64), "fingerprint": Sum(fingerprint_length)}, contribution
    )


def fits_aggregation(outputs: int) -> Aggregation:
    """A client without test rows adds zeros, so that its message looks like any other."""
    fields: dict[str, Reduction] = {}
    for split in SPLITS:
        fields |= {split: Sum(len(Fit.SUMS), wide=True), **moment_fields(split, outputs)}

    def contribution(clients: list[int], replies: Sequence[Mapping[str, Fit]]) -> Contribution:
        terms, zeros = {}, np.zeros(outputs)
        for split in SPLITS:
            fit = replies[0].get(split)
            terms[split] = [[getattr(fit, name) if fit else 0 for name in Fit.SUMS]]
            moments = Moments(zeros + fit.weight, fit.mean, fit.spread) if fit else Moments(zeros, zeros, zeros)
            terms |= moment_terms(split, [moments])
        return terms

    return Aggregation(fields, contribution)


def pooled_fits(total: Total) -> dict[str, Fit]:
    """For each split that has rows, unless the ring could not hold them."""
    fits = {}
    for split in SPLITS:
        sums = dict(zip(Fit.SUMS, total[split].tolist(), strict=True))
        if sums["rows"] > 0:
            _, mean, spread = pooled_moments(split, total)
            fits[split] = Fit(**sums | {"rows": int(sums["rows"])}, mean=mean, spread=spread)
    return fits


def names_aggregation(buckets: int) -> Aggregation:
    def contribution(clients: list[int], names: Sequence[Sequence[str]]) -> Contribution:
        return {"names": [name_table(names[0], buckets)]}

    return Aggregation({"names": Count(buckets * BUCKET_LENGTH, 32)}, contribution)


def task_aggregation(names: Sequence[str]) -> Aggregation:
    """For the losses and the metrics with these names. One that is not finite does not spoil the others."""
    names = (TRAINING_LOSS, TEST_LOSS, *names)

    def contribution(clients: list[int], scores: Sequence[Score]) -> Contribution:
        pairs = np.array([scores[0].metrics.get(name, (0.0, 0.0)) for name in names])
        is_finite = np.isfinite(pairs)
        return {"sums": np.where(is_finite, pairs, 0).reshape(1, -1), "not finite": [~is_finite.all(axis=1)]}

    return Aggregation({"sums": Sum(2 * len(names), wide=True), "not finite": Count(len(names), 32)}, contribution)


def pooled_task_sums(names: Sequence[str], total: Total) -> MetricSums:
    each = zip((TRAINING_LOSS, TEST_LOSS, *names), total["sums"].reshape(-1, 2), total["not finite"], strict=True)
    return {name: (math.nan if faults else float(sum), float(count)) for name, (sum, count), faults in each if count}
