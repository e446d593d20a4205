"""The support vector machine's function. It has no gradient, so its prox is found in the dual.

With y_j = -1 or 1, and row a_j ending in a 1 if there is an intercept,

    prox_{t f}(v) = D (v / t + sum alpha_j y_j a_j),   0 <= alpha_j <= weight frequency_j,

where the diagonal D is 1 / (l2 + 1/t) on the weights and t on the intercept. The alpha_j come from coordinate ascent
with shrinking (Hsieh, Chang, Lin, Keerthi and Sundararajan, ICML 2008). Each output is a problem of its own.
"""

import numpy as np

from proxfed.arrays import Floats, Ints, Matrix
from proxfed.compiling import vectorized
from proxfed.models.linear.kernels import Design
from proxfed.models.linear.scalar import Loss, ScalarObjective
from proxfed.models.local import Prox

# In units of the margin. The solver stops at this violation, and takes rows this near to 1 for support vectors.
_TOLERANCE, _NEAR = 1e-8, 1e-5
# A call visits each row about this often at most.
_MOST_PASSES = 1000


class Hinge(Loss):
    classifies = True
    # It has none. The default stepsize assumes that of the logistic loss.
    curvature = 0.25

    def value(self, scores: Floats, targets: Floats) -> Floats:
        return np.maximum(1 - targets * scores, 0)

    def slope(self, scores: Floats, targets: Floats) -> Floats:
        return -targets * (targets * scores < 1)


class HingeObjective(ScalarObjective):
    def __init__(
        self,
        features: Matrix,
        targets: Floats,
        classes: int,
        weight: float,
        l2: float,
        intercept: bool,
        offsets: Floats | None = None,
        frequencies: Floats | None = None,
    ) -> None:
        super().__init__(features, targets, Hinge(), classes, weight, l2, intercept, offsets, frequencies)

    def prox(self, step: float, x0: Floats) -> Prox:
        risk, signs, width = self._risk, self._targets, self._risk.design.features
        shrink, bias_step = 1 / (risk.l2 + 1 / step), step * risk.design.intercept
        diagonal = shrink * (self._squared_norms() - risk.design.intercept) + bias_step
        upper = self._counted(np.full(self.rows, risk.weight))
        margins = 1 - signs * (np.zeros(self.rows) if self._offsets is None else self._offsets)

        def solve(v: Floats, coordinates: Ints, memory: Floats) -> Floats:
            # The last solution tells most alpha_j, so a checkpoint need not hold anything about single rows.
            y, slack = memory[0], 1 - signs * self._scores(memory[0])
            alpha = upper * np.clip(0.5 + slack / (2 * _NEAR), 0, 1)
            y[:] = v
            y[: self._weights] *= shrink / step
            for output in range(len(signs)):
                w, at = y[output * width : (output + 1) * width], self._weights + output
                bias = y[at : at + 1] if risk.design.intercept else np.zeros(1)
                own = signs[output], margins[output]
                _ascend(risk.design, *own, diagonal, shrink, bias_step, upper, alpha[output], w, bias)
            return np.asarray(y[coordinates])

        return solve


@vectorized
def _ascend(
    design: Design,
    signs: Floats,
    margins: Floats,
    diagonal: Floats,
    shrink: float,
    bias_step: float,
    upper: Floats,
    alpha: Floats,
    w: Floats,
    bias: Floats,
) -> None:
    """(w, bias) comes as the point of alpha = 0, and leaves as the prox. A margin is 1 less y_j times the offset."""
    dense, starts, columns, values, features, _ = design
    rows = len(signs)

    # numba inlines these. Calls that passed the design would take most of the time.
    def score(row: int) -> float:
        total: float = bias[0]
        if len(dense):
            for column in range(features):
                total += dense[row, column] * w[column]
        else:
            for entry in range(starts[row], starts[row + 1]):
                total += (values[entry] if len(values) else 1.0) * w[columns[entry]]
        return total

    def add(row: int, factor: float) -> None:
        bias[0] += bias_step * factor
        if len(dense):
            for column in range(features):
                w[column] += shrink * factor * dense[row, column]
        else:
            for entry in range(starts[row], starts[row + 1]):
                w[columns[entry]] += shrink * factor * (values[entry] if len(values) else 1.0)

    order = np.empty(rows, np.int64)
    for row in range(rows):
        order[row] = row
        add(row, alpha[row] * signs[row])
    active, visits, coin, last_worst = rows, 0, 1, np.inf
    while visits < _MOST_PASSES * rows:
        is_whole, worst, place = active == rows, 0.0, 0
        visits += active
        while place < active:
            # A fixed order can be far slower. This generator is Park and Miller's.
            coin = coin * 48271 % 2147483647
            other = place + coin % (active - place)
            row, order[other] = order[other], order[place]
            order[place] = row
            slack = margins[row] - signs[row] * score(row)
            if diagonal[row] == 0 or (alpha[row] == upper[row] if slack > 0 else alpha[row] == 0):
                if abs(slack) > last_worst:
                    active -= 1
                    order[place], order[active] = order[active], row
                    continue
            else:
                worst, new = max(worst, abs(slack)), min(max(alpha[row] + slack / diagonal[row], 0.0), upper[row])
                add(row, (new - alpha[row]) * signs[row])
                alpha[row] = new
            place += 1
        if is_whole:
            if not worst > _TOLERANCE:
                return
            goal = max(_TOLERANCE, worst / 100)
        # The rows that were set aside are looked at again whenever the others have come a good way.
        active, last_worst = (active, worst) if worst > goal else (rows, np.inf)
