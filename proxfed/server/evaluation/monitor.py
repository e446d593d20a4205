"""Measures the model. Nothing that is learnt here reaches the method."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from proxfed.aggregation.reductions import Total
from proxfed.arrays import Floats
from proxfed.events import Quality
from proxfed.models.minimize import minimize
from proxfed.protocol.aggregations import scores_aggregation
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.messages import MOST_ROWS, Evaluate, ProtocolError, Score, checked
from proxfed.server.setup.steps import Setup
from proxfed.server.worker_pool import WorkerPool

_GAP_PERCENT = 3


def evaluation_rounds(every: int | str, first: int) -> Iterator[float]:
    """The rounds from `first` on at which the model is evaluated. They do not depend on where a run resumes."""
    if every == 0:
        yield from itertools.repeat(math.inf)
    if isinstance(every, int):
        yield from itertools.count(-(-first // every) * every, every)
    round = 0
    while True:
        if round >= first:
            yield round
        round += max(1, round * _GAP_PERCENT // 100)


def models_of(x: Floats, clients: list[int]) -> Floats:
    """x is one model, or has a row for each client."""
    return x if x.ndim == 1 else x[clients]


class Monitor:
    def __init__(self, setup: Setup, workers: WorkerPool, strict: bool) -> None:
        """With `strict`, a score that is not finite is its sender's offence."""
        self._setup, self._problem, self._workers, self._strict = setup, setup.problem, workers, strict
        self.optimum: Floats | None = None

    def find_optimum(self) -> float:
        """Find x* for `rel_error`. Returns a bound on its own rel_error, or 0 where mu gives none."""
        problem, x0 = self._problem, self._setup.agreement.x0
        x, residual = minimize(lambda x: self._objective(x, self._scores(x, False, None)), problem.g, x0, problem.L)
        self.optimum = self._setup.layout.canonical(x)
        return (residual / problem.mu) ** 2 / self._first_error(self.optimum) if problem.mu else 0.0

    def evaluate(self, x: Floats, timeout: float | None) -> Quality:
        """Without every client's scores, only `rel_error` is known."""
        setup, g, optimum = self._setup, self._problem.g, self.optimum
        rel_error = None if optimum is None else self._distance(x, optimum) / self._first_error(optimum)
        if not np.isfinite(x).all():
            return Quality(objective=math.nan, grad_norm=math.nan, rel_error=rel_error)
        if (scores := self._scores(x, True, timeout)).count < self._problem.n:
            return Quality(rel_error=rel_error)
        value, gradient = self._objective(x, scores)
        correct, test_correct = scores["correct in training and test"].tolist()
        test_loss = float(scores["value and test loss"][1])
        if setup.server_test:
            shared = self._shared(x)
            test_correct, test_loss = setup.server_test.loss.correct(shared), setup.server_test.loss.value(shared)
        classifies = setup.layout.schema is not None and bool(setup.layout.schema.task.classes)
        return Quality(
            objective=value + g.value(x),
            grad_norm=float(np.linalg.norm(g.gradient_map(x, gradient, 1 / self._problem.L))),
            rel_error=rel_error,
            accuracy=correct / setup.rows if classifies else None,
            test_accuracy=test_correct / setup.test_rows if classifies and setup.test_rows else None,
            test_loss=test_loss / setup.test_rows if setup.test_rows else None,
        )

    def _first_error(self, optimum: Floats) -> float:
        """A run that starts at x* has nothing to be relative to, and reports the squared distance itself."""
        return self._distance(self._setup.agreement.x0, optimum) or 1.0

    def _distance(self, x: Floats, optimum: Floats) -> float:
        return float(np.sum((self._setup.layout.canonical(x) - optimum) ** 2))

    def _scores(self, x: Floats, with_accuracy: bool, timeout: float | None) -> Total:
        aggregation = scores_aggregation(self._problem.d, personal=x.ndim > 1)
        exchange = Exchange(
            lambda clients: Evaluate(models_of(x, clients), with_accuracy), aggregation, self._read, self._problem.d
        )
        return self._workers.run(exchange, timeout)

    def _shared(self, x: Floats) -> Floats:
        """The model for rows that are no client's."""
        return x

    def _read(self, clients: list[int], scores: Sequence[Score]) -> Sequence[Score]:
        for score in scores:
            gradient = checked(score.gradient, self._problem.d)
            if max(score.correct, score.test_correct) >= MOST_ROWS:
                raise ProtocolError("it counts more correct rows than it can have")
            if self._strict and not (math.isfinite(score.value + score.test_loss) and np.isfinite(gradient).all()):
                raise ProtocolError("its scores of the model are not finite")
        return scores

    def _objective(self, x: Floats, scores: Total) -> tuple[float, Floats]:
        return float(scores.mean("value and test loss")[0]), scores.mean("gradient")
