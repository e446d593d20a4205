"""Measures the model. Nothing that is learnt here reaches the method."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from proxfed.arrays import Floats
from proxfed.events import Quality
from proxfed.models.minimize import minimize
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack
from proxfed.server.membership.registry import WorkerSlot
from proxfed.server.setup.steps import Setup
from proxfed.server.workers import Workers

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


def evaluations(x: Floats, hosted: Mapping[WorkerSlot, list[int]], **fields: Any) -> dict[WorkerSlot, pb.ToWorker]:
    """The requests to score x, which is one model or has a row for each client."""
    if x.ndim == 1:
        return dict.fromkeys(hosted, pb.ToWorker(evaluate=pb.Evaluate(x=pack(x), **fields)))
    return {
        seat: pb.ToWorker(evaluate=pb.Evaluate(personal=map(pack, x[clients]), **fields))
        for seat, clients in hosted.items()
    }


class Monitor:
    def __init__(self, setup: Setup, workers: Workers, strict: bool) -> None:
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
        if len(scores := self._scores(x, True, timeout)) < self._problem.n:
            return Quality(rel_error=rel_error)
        value, gradient = self._objective(x, scores)
        test_correct, test_loss = sum(each.test_correct for each in scores), sum(each.test_loss for each in scores)
        if setup.server_test:
            shared = self._shared(x)
            test_correct, test_loss = setup.server_test.loss.correct(shared), setup.server_test.loss.value(shared)
        classifies = setup.layout.schema is not None and bool(setup.layout.schema.task.classes)
        return Quality(
            objective=value + g.value(x),
            grad_norm=float(np.linalg.norm(g.gradient_map(x, gradient, 1 / self._problem.L))),
            rel_error=rel_error,
            accuracy=sum(each.correct for each in scores) / setup.rows if classifies else None,
            test_accuracy=test_correct / setup.test_rows if classifies and setup.test_rows else None,
            test_loss=test_loss / setup.test_rows if setup.test_rows else None,
        )

    def _first_error(self, optimum: Floats) -> float:
        """A run that starts at x* has nothing to be relative to, and reports the squared distance itself."""
        return self._distance(self._setup.agreement.x0, optimum) or 1.0

    def _distance(self, x: Floats, optimum: Floats) -> float:
        return float(np.sum((self._setup.layout.canonical(x) - optimum) ** 2))

    def _scores(self, x: Floats, with_accuracy: bool, timeout: float | None) -> list[pb.Scores.Score]:
        workers = self._workers
        answers = workers.ask(
            evaluations(x, workers.hosted, with_accuracy=with_accuracy), "scores", self._read, timeout
        )
        return workers.by_client(answers, workers.hosted)

    def _shared(self, x: Floats) -> Floats:
        """The model for rows that are no client's."""
        return x

    def _read(self, seat: WorkerSlot, scores: pb.Scores) -> Sequence[pb.Scores.Score]:
        for score in self._workers.one_each(seat, scores.clients):
            gradient = unpack(score.gradient, self._problem.d)
            if self._strict and not (math.isfinite(score.value + score.test_loss) and np.isfinite(gradient).all()):
                raise ProtocolError("its scores of the model are not finite")
        return scores.clients

    def _objective(self, x: Floats, scores: list[pb.Scores.Score]) -> tuple[float, Floats]:
        gradient = np.zeros(self._problem.d)
        for score in scores:
            gradient += unpack(score.gradient)
        return sum(score.value for score in scores) / len(scores), gradient / len(scores)
