"""All that a method can ask of a client under differential privacy. Each answer is a clipped sum with noise.

A row `a` ends with a 1 if the model has an intercept. An answer is in units of its clipping norm.
"""

from typing import NamedTuple, TypeAlias

from proxfed.arrays import EMPTY, Floats


class RowNorms(NamedTuple):
    """The sum of (1, |a|^2 / len(a)) / sqrt(2)."""


class RowSquares(NamedTuple):
    """The sum of a a' / radius^2, `packed`."""

    radius: float


class RowGradients(NamedTuple):
    """The sum of the gradients of the rows' losses, over `clip`. It is a row for each output, flattened."""

    x: Floats
    clip: float
    # A regression's labels are clamped to this.
    label_range: tuple[float, ...] = ()
    # If given, a flattened square matrix that multiplies each row from the right, before the clipping.
    whitening: Floats = EMPTY


class LocalChange(NamedTuple):
    """What gradient steps on the client's mean loss add to x, over `clip`."""

    x: Floats
    clip: float
    # None stands for 1 over the smoothness of that loss.
    stepsize: float | None
    steps: int
    label_range: tuple[float, ...] = ()


class IsWithinClip(NamedTuple):
    """1 if that change needs no clipping, else -1."""

    change: LocalChange


Query: TypeAlias = RowNorms | RowSquares | RowGradients | LocalChange | IsWithinClip
