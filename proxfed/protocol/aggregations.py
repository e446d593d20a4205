"""What each kind of exchange reduces. The server and the workers both take it from here."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.gradient_probe import Probe
from proxfed.aggregation.reductions import Aggregation, Contribution, Count, PerClient, Reduction, Sum
from proxfed.algorithms.base import Algorithm, Sent
from proxfed.algorithms.problem import Round
from proxfed.arrays import EMPTY, NOBODY, Floats, Ints, Vectors
from proxfed.models.metrics import BINS
from proxfed.protocol.messages import ACCURACIES, Score


def round_aggregation(
    algorithm: Algorithm[Any, Any],
    round: Round,
    metadata: Floats,
    repeats: Ints,
    rows: Mapping[int, int],
    statistics: Mapping[int, Floats] | None = None,
) -> Aggregation:
    """Under a method that `weighs_by_rows`, a client is in `rows` by the time that its reply is added.

    Likewise with `statistics`, under one that has such.
    """

    def contribution(clients: list[int], replies: Vectors) -> Contribution:
        weights = np.array([rows[client] for client in clients]) if algorithm.weighs_by_rows else NOBODY
        figures = np.array([statistics[client] for client in clients]) if statistics else EMPTY
        return algorithm.contribution(
            Sent(round, np.array(clients, dtype=np.int64), replies, metadata, repeats, weights, figures)
        )

    fields = algorithm.reductions_in(round)
    if algorithm.problem.x0.dtype == np.float32:
        fields = {name: each._replace(single=True) if isinstance(each, Sum) else each for name, each in fields.items()}
    return Aggregation(fields, contribution)


def scores_aggregation(probe: Probe, personal: bool = False, weighted: bool = False) -> Aggregation:
    """Where each client has a model of its own, the gradient has a row for each."""
    fields: dict[str, Reduction] = {
        "value, test loss and check": Sum(3, wide=True),
        "correct in training and test": Count(2),
    }
    if weighted:
        fields["accuracies"] = Sum(4)
    if probe.exponent is not None:
        fields["words"] = Count(probe.length, probe.bits)
    elif probe.length:
        fields["gradient"] = PerClient() if personal else Sum(probe.length)

    def contribution(clients: list[int], scores: Sequence[Score]) -> Contribution:
        terms = {
            "value, test loss and check": np.array([(each.value, each.test_loss, each.check or 0) for each in scores]),
            "correct in training and test": np.array([(each.correct, each.test_correct) for each in scores]),
        }
        if weighted:
            pairs = [[each.metrics.get(name, (0.0, 0.0)) for name in ACCURACIES] for each in scores]
            terms["accuracies"] = np.reshape(pairs, (-1, 4))
        if "words" in fields:
            return terms | {"words": np.array([np.frombuffer(each.words, probe.word) for each in scores])}
        gradients = scores[0].gradient[None] if len(scores) == 1 else np.array([each.gradient for each in scores])
        return terms | {"gradient": gradients}

    return Aggregation(fields, contribution)


def histograms_aggregation(splits: Collection[str], outputs: int) -> Aggregation:
    nothing = np.zeros(outputs * 2 * BINS, dtype=np.int64)

    def contribution(clients: list[int], replies: Sequence[Mapping[str, Ints]]) -> Contribution:
        return {split: np.array([reply.get(split, nothing) for reply in replies]) for split in splits}

    return Aggregation({split: Count(len(nothing), 32) for split in sorted(splits)}, contribution)


def variates_aggregation(dimension: int) -> Aggregation:
    return Aggregation({"variate": Sum(dimension)}, lambda clients, variates: {"variate": np.asarray(variates)})
