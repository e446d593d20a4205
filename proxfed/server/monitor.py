"""Measures the model. Nothing that is learnt here reaches the method."""

import math

import numpy as np

from proxfed.arrays import Floats
from proxfed.objectives.minimize import minimize
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import pack, unpack
from proxfed.server.events import Quality
from proxfed.server.setup import Setup
from proxfed.server.workers import Workers

_GAP_PERCENT = 3


def next_evaluation(round: int, every: int | str) -> float:
    """The round of the evaluation that follows the one at `round`."""
    if isinstance(every, int):
        return round + every if every else math.inf
    return round + max(1, round * _GAP_PERCENT // 100)


class Monitor:
    def __init__(self, setup: Setup, workers: Workers) -> None:
        self._setup, self._problem, self._workers = setup, setup.problem, workers
        self._optimum: Floats | None = None

    def find_optimum(self) -> float:
        """Find x* for `rel_error`. Returns a bound on its own rel_error, or infinity where mu gives none."""
        problem = self._problem
        x, residual = minimize(lambda x: self._mean(self._scores(x, False)), problem.g, problem.x0, problem.L)
        self._optimum = self._setup.layout.canonical(x)
        # A run that starts at x* has nothing to be relative to, and reports the squared distance itself.
        self._first_error = self._distance(problem.x0, self._optimum) or 1.0
        return (residual / problem.mu) ** 2 / self._first_error if problem.mu else math.inf

    def evaluate(self, x: Floats) -> Quality:
        setup, g = self._setup, self._problem.g
        scores = self._scores(x, with_accuracy=True)
        value, gradient = self._mean(scores)
        test_correct, test_loss = sum(each.test_correct for each in scores), sum(each.test_loss for each in scores)
        if setup.server_test:
            test_correct, test_loss = setup.server_test.loss.correct(x), setup.server_test.loss.value(x)
        classifies = setup.layout.schema is not None and bool(setup.layout.schema.task.classes)
        return Quality(
            objective=value + g.value(x),
            grad_norm=float(np.linalg.norm(g.gradient_map(x, gradient, 1 / self._problem.L))),
            rel_error=None if self._optimum is None else self._distance(x, self._optimum) / self._first_error,
            accuracy=sum(each.correct for each in scores) / setup.rows if classifies else None,
            test_accuracy=test_correct / setup.test_rows if classifies and setup.test_rows else None,
            test_loss=test_loss / setup.test_rows if setup.test_rows else None,
        )

    def _distance(self, x: Floats, optimum: Floats) -> float:
        return float(np.sum((self._setup.layout.canonical(x) - optimum) ** 2))

    def _scores(self, x: Floats, with_accuracy: bool) -> list[pb.Scores.Score]:
        request = pb.ToWorker(evaluate=pb.Evaluate(x=pack(x), with_accuracy=with_accuracy))
        return self._workers.by_client(self._workers.ask_all(request, "scores"), lambda scores: scores.clients)

    def _mean(self, scores: list[pb.Scores.Score]) -> tuple[float, Floats]:
        gradient = np.zeros(self._problem.d)
        for score in scores:
            gradient += unpack(score.gradient, self._problem.d)
        return sum(score.value for score in scores) / len(scores), gradient / len(scores)
