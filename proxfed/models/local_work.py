"""How much a client trains in a round. A method's options load this file, so it imports no compiled code."""

from typing import NamedTuple

# Weights may be fractions. Where whole numbers travel, the mean client's sum of weights is about this many parts.
WEIGHT_PARTS = 2**16


class LocalWork(NamedTuple):
    """A round's training, by steps or by passes over the client's rows."""

    stepsize: float
    steps: int | None = None
    epochs: int | None = None
    # The longest that a step's gradient may be.
    clip: float | None = None


class RowCount(NamedTuple):
    # Or with weights their sum, in `WEIGHT_PARTS`.
    rows: int = 1
    # Per pass over them.
    batches: int = 1
    # The function is the rows' mean loss times this, plus the penalty.
    factor: float = 1.0

    def steps(self, work: LocalWork) -> int:
        return work.steps or (work.epochs or 0) * self.batches
