"""What each kind of exchange reduces. The server and the workers both take it from here."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import Aggregation, Contribution, Count, PerClient, Sum
from proxfed.algorithms.base import Algorithm, Sent
from proxfed.algorithms.problem import Round
from proxfed.arrays import Floats, Ints, Vectors
from proxfed.models.metrics import BINS
from proxfed.protocol.messages import Score


def round_aggregation(algorithm: Algorithm[Any, Any], round: Round, metadata: Floats, repeats: Ints) -> Aggregation:
    def contribution(clients: list[int], replies: Vectors) -> Contribution:
        return algorithm.contribution(Sent(round, np.array(clients, dtype=np.int64), replies, metadata, repeats))

    return Aggregation(algorithm.reductions(), contribution)


def scores_aggregation(dimension: int, personal: bool = False) -> Aggregation:
    """Where each client has a model of its own, the gradient has a row for each."""

    def contribution(clients: list[int], scores: Sequence[Score]) -> Contribution:
        return {
            "value and test loss": np.array([(score.value, score.test_loss) for score in scores]),
            "gradient": scores[0].gradient[None] if len(scores) == 1 else np.array([each.gradient for each in scores]),
            "correct in training and test": np.array([(score.correct, score.test_correct) for score in scores]),
        }

    gradient = PerClient() if personal else Sum(dimension)
    fields = {"value and test loss": Sum(2), "gradient": gradient, "correct in training and test": Count(2)}
    return Aggregation(fields, contribution)


def histograms_aggregation(splits: Collection[str], outputs: int) -> Aggregation:
    nothing = np.zeros(outputs * 2 * BINS, dtype=np.int64)

    def contribution(clients: list[int], replies: Sequence[Mapping[str, Ints]]) -> Contribution:
        return {split: np.array([reply.get(split, nothing) for reply in replies]) for split in splits}

    return Aggregation({split: Count(len(nothing)) for split in sorted(splits)}, contribution)


def variates_aggregation(dimension: int) -> Aggregation:
    return Aggregation({"variate": Sum(dimension)}, lambda clients, variates: {"variate": np.asarray(variates)})
