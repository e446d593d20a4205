"""A client's answers to queries, before the noise. A row, or the client, adds at most length 1 to each."""

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, softmax

from proxfed.aggregation.private.clipping import Directions, clipped, packed, sum_of_products, sum_of_squares
from proxfed.arrays import Floats, Matrix
from proxfed.models.linear.losses import loss_for
from proxfed.models.local import LocalObjective
from proxfed.models.local_work import LocalWork
from proxfed.models.queries import IsWithinClip, LocalChange, Query, RowGradients, RowNorms, RowSquares
from proxfed.protocol.messages import ProtocolError, checked
from proxfed.sampling.keyed import Draws

# Rows are summed in blocks. That bounds the rounding errors of a long sum, and the memory that whitened rows take.
_BLOCK_ROWS = 4096
_MOST_KEPT_VALUES = 2**25


class _Block(NamedTuple):
    rows: Matrix
    targets: Floats
    offsets: Floats


class RowAnswers:
    """The unit is the row."""

    def __init__(
        self, features: Matrix, targets: Floats, classes: int, intercept: bool, offsets: Floats | None = None
    ) -> None:
        ones = sparse.csr_array(np.ones((len(targets), int(intercept))))
        # BLAS may add a row's products in an order that depends on its place, and so on the other rows. With huge
        # numbers from the server, one more row could then change what all the others add. A sparse product cannot.
        rows = sparse.hstack([sparse.csr_array(features), ones], format="csr")
        columns = rows, targets, np.zeros(len(targets)) if offsets is None else offsets
        # There is a block even without rows, so that a faulty query fails alike with rows and without.
        starts = range(0, max(len(targets), 1), _BLOCK_ROWS)
        self._blocks = [_Block(*(each[start : start + _BLOCK_ROWS] for each in columns)) for start in starts]
        self._is_dense, self._length = 4 * rows.nnz > rows.shape[0] * rows.shape[1], rows.shape[1]
        self._classes, self._outputs, self._intercept = classes, loss_for(classes).outputs, intercept
        self._whitened: tuple[Floats, list[Directions]] | None = None
        self._keeps_whitened = len(targets) * self._length <= _MOST_KEPT_VALUES

    def __call__(self, query: Query) -> Floats:
        match query:
            case RowNorms():
                return sum(map(self._norms, self._plain), np.zeros(2))
            case RowSquares():
                squares = (sum_of_squares(block, query.radius) for block in self._plain)
                return packed(sum(squares, np.zeros((self._length, self._length))))
            case RowGradients():
                slopes = (self._slopes(block, query) for block in self._blocks)
                x = checked(query.x, self._outputs * self._length)
                sums = map(sum_of_products, slopes, self._directions(query.whitening))
                return sum((each.ravel() for each in sums), np.zeros(len(x)))
        raise ProtocolError("the server asks for a client's whole change, and the unit of privacy is the row")

    @cached_property
    def _plain(self) -> list[Directions]:
        # One row can make the table dense, and the last bit of another's length can decide whether that counts.
        blocks = [Directions.of(block.rows) for block in self._blocks]
        return [Directions(units.toarray(), lengths) for units, lengths in blocks] if self._is_dense else blocks

    def _norms(self, block: Directions) -> Floats:
        pairs = np.column_stack([np.ones(len(block.lengths)), block.lengths**2 / self._length])
        return np.asarray(clipped(pairs / np.sqrt(2)).sum(axis=0))

    def _directions(self, whitening: Floats) -> Iterable[Directions]:
        if not len(whitening):
            return self._plain
        if self._whitened and np.array_equal(self._whitened[0], whitening):
            return self._whitened[1]
        W = checked(whitening, self._length**2).reshape(self._length, -1)
        blocks = (Directions.of(block.rows @ W) for block in self._blocks)
        if not self._keeps_whitened:
            return blocks
        self._whitened = whitening.copy(), list(blocks)
        return self._whitened[1]

    def _slopes(self, block: _Block, query: RowGradients) -> Floats:
        """Of each row's loss in its scores, over the clipping norm."""
        (rows, targets, offsets), width = block, self._length - self._intercept
        weights, intercepts = np.split(query.x, [self._outputs * width])
        scores = rows @ np.hstack([weights.reshape(self._outputs, width), intercepts.reshape(self._outputs, -1)]).T
        scores += offsets[:, None]
        if self._classes > 2:
            slopes = softmax(scores, axis=1) - (targets[:, None] == np.arange(self._classes))
        elif self._classes:
            slopes = expit(scores) - targets[:, None]
        else:
            slopes = scores - clamped(targets, query.label_range)[:, None]
        return np.asarray(slopes / query.clip)


class ClientAnswers:
    """The unit is the client. One that has no rows, or whose training fails, adds zeros."""

    def __init__(
        self,
        objective: Callable[[tuple[float, ...]], LocalObjective | None],
        dimension: int,
        on_failure: Callable[[Exception], None],
    ) -> None:
        """`objective` makes the client's mean loss for a range of labels, or None if it has no rows."""
        self._objective, self._dimension, self._on_failure = lru_cache(maxsize=1)(objective), dimension, on_failure
        self._last: tuple[LocalChange | None, Floats | None] = None, None
        # What is random in a network's training follows from these draws and this number of the client.
        self.round: tuple[Draws, int] = Draws(seed=0), 0

    def __call__(self, query: Query) -> Floats:
        match query:
            case LocalChange():
                change = self._change(query)
                return np.zeros(self._dimension) if change is None else np.asarray(clipped(change[None])[0])
            case IsWithinClip():
                change = self._change(query.change)
                return np.array([0.0 if change is None else 1.0 if np.linalg.norm(change) <= 1 else -1.0])
        raise ProtocolError("the server asks for a sum over rows, and the unit of privacy is the client")

    def _change(self, query: LocalChange) -> Floats | None:
        if query is not self._last[0]:
            x, change = np.array(checked(query.x, self._dimension)), None
            try:
                if f := self._objective(query.label_range):
                    f.begin_round(*self.round)
                    if f.train(x, LocalWork(query.stepsize or 1 / f.curvature()[0], query.steps)):
                        change = np.subtract(x, query.x, dtype=np.float64) / query.clip
            except Exception as error:
                self._on_failure(error)
            self._last = query, change
        return self._last[1]


def clamped(labels: Floats, label_range: tuple[float, ...]) -> Floats:
    return np.clip(labels, label_range[0], label_range[1]) if label_range else labels
