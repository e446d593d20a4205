"""Compiled passes over a few of a client's rows. The layout is that of `kernels`."""

import numpy as np

from proxfed.arrays import Floats, Ints
from proxfed.compiling import compiled, vectorized
from proxfed.models.linear.kernels import Design, Risk, to_slopes


@vectorized
def forward(design: Design, batch: Ints, x: Floats, scores: Floats) -> None:
    """A column of scores for each row of the batch."""
    dense, starts, columns, values, features, intercept = design
    outputs = len(scores)
    for output in range(outputs):
        w = x[output * features : (output + 1) * features]
        for place, row in enumerate(batch):
            total = x[outputs * features + output] if intercept else 0.0
            if len(dense):
                for column in range(features):
                    total += dense[row, column] * w[column]
            else:
                for entry in range(starts[row], starts[row + 1]):
                    total += (values[entry] if len(values) else 1.0) * w[columns[entry]]
            scores[output, place] = total


@vectorized
def backward(risk: Risk, batch: Ints, slopes: Floats, x: Floats, out: Floats) -> None:
    """out = the estimate of the risk's gradient, from the slopes of the batch's losses."""
    dense, starts, columns, values, features, intercept = risk.design
    outputs, weight = len(slopes), risk.weight * len(risk.targets) / len(batch)
    for j in range(len(x)):
        out[j] = risk.l2 * x[j] if j < outputs * features else 0.0
    for output in range(outputs):
        w = out[output * features : (output + 1) * features]
        for place, row in enumerate(batch):
            slope = weight * slopes[output, place]
            if intercept:
                out[outputs * features + output] += slope
            if len(dense):
                for column in range(features):
                    w[column] += slope * dense[row, column]
            else:
                for entry in range(starts[row], starts[row + 1]):
                    w[columns[entry]] += slope * (values[entry] if len(values) else 1.0)


@compiled
def gradient(risk: Risk, batch: Ints, x: Floats, out: Floats) -> None:
    scores, targets = np.empty((len(risk.scores), len(batch))), np.empty(len(batch))
    for place, row in enumerate(batch):
        targets[place] = risk.targets[row]
    forward(risk.design, batch, x, scores)
    to_slopes(risk.loss, targets, scores)
    backward(risk, batch, scores, x, out)


@compiled
def descend(risk: Risk, batches: Ints, x: Floats, shift: Floats, stepsize: float) -> None:
    """A step for each row of `batches`."""
    slope = np.empty(len(x))
    for step in range(len(batches)):
        gradient(risk, batches[step], x, slope)
        for j in range(len(x)):
            x[j] -= stepsize * (slope[j] - shift[j])
