"""Compiled passes over a client's rows, for linear models.

A model x holds one block of weights per output, then any intercepts. Scores have a row per output.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats
from proxfed.compiling import compiled, fused, vectorized
from proxfed.models.linear.exponential import exp

LEAST_SQUARES, BINARY, MULTINOMIAL = 0, 1, 2


class Design(NamedTuple):
    """The rows, dense or in CSR form; the other form is empty. One type for both means one compilation."""

    dense: Floats
    # Unsigned indices spare numba the test for a negative index, which nearly halves the time of a pass.
    starts: NDArray[np.uint64]
    columns: NDArray[np.uint32]
    # Empty as well where every stored value is 1.
    values: Floats
    features: int
    intercept: bool


@vectorized
def forward(design: Design, x: Floats, scores: Floats) -> None:
    """scores = W A' + b."""
    dense, starts, columns, values, features, intercept = design
    outputs, rows = scores.shape
    for output in range(outputs):
        w = x[output * features : (output + 1) * features]
        bias = x[outputs * features + output] if intercept else 0.0
        for row in range(rows):
            total = bias
            if len(dense):
                for column in range(features):
                    total += dense[row, column] * w[column]
            elif len(values):
                for entry in range(starts[row], starts[row + 1]):
                    total += values[entry] * w[columns[entry]]
            else:
                for entry in range(starts[row], starts[row + 1]):
                    total += w[columns[entry]]
            scores[output, row] = total


@vectorized
def backward(design: Design, slopes: Floats, weight: float, l2: float, x: Floats, out: Floats) -> None:
    """out = weight (the adjoint of `forward`)(slopes) + l2 (the weights of x)."""
    dense, starts, columns, values, features, intercept = design
    outputs, rows = slopes.shape
    for output in range(outputs):
        w = out[output * features : (output + 1) * features]
        for column in range(features):
            w[column] = 0.0
        bias = 0.0
        for row in range(rows):
            slope = slopes[output, row]
            bias += slope
            if len(dense):
                for column in range(features):
                    w[column] += slope * dense[row, column]
            elif len(values):
                for entry in range(starts[row], starts[row + 1]):
                    w[columns[entry]] += slope * values[entry]
            else:
                for entry in range(starts[row], starts[row + 1]):
                    w[columns[entry]] += slope
        for column in range(features):
            w[column] = weight * w[column] + l2 * x[output * features + column]
        if intercept:
            out[outputs * features + output] = weight * bias


@fused
def to_slopes(loss: int, targets: Floats, scores: Floats) -> None:
    """Replace each score by the derivative of its row's loss. Classes are numbered from 0."""
    outputs, rows = scores.shape
    if loss == LEAST_SQUARES:
        for row in range(rows):
            scores[0, row] -= targets[row]
    elif loss == BINARY:
        for row in range(rows):
            sign = 2.0 * targets[row] - 1.0
            scores[0, row] = -sign / (1.0 + exp(sign * scores[0, row]))
    else:
        largest, total = scores[0].copy(), np.zeros(rows)
        for output in range(1, outputs):
            for row in range(rows):
                largest[row] = max(largest[row], scores[output, row])
        for output in range(outputs):
            for row in range(rows):
                scores[output, row] = exp(scores[output, row] - largest[row])
                total[row] += scores[output, row]
        for output in range(outputs):
            for row in range(rows):
                scores[output, row] = scores[output, row] / total[row] - (targets[row] == output)


class Risk(NamedTuple):
    """weight (the sum of the rows' losses) + (l2/2) |w|^2, and room for its scores."""

    design: Design
    loss: int
    targets: Floats
    weight: float
    l2: float
    scores: Floats


@compiled
def gradient(risk: Risk, x: Floats, out: Floats) -> None:
    forward(risk.design, x, risk.scores)
    to_slopes(risk.loss, risk.targets, risk.scores)
    backward(risk.design, risk.scores, risk.weight, risk.l2, x, out)


@compiled
def descend(risk: Risk, x: Floats, shift: Floats, stepsize: float, steps: int) -> None:
    slope = np.empty(len(x))
    for _ in range(steps):
        gradient(risk, x, slope)
        for j in range(len(x)):
            x[j] -= stepsize * (slope[j] - shift[j])
