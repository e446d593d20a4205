"""Section 6.2 of "The Stochastic Multi-Proximal Method": Theorem 4.1's decreasing stepsizes against constant ones.

The paper states neither how x* is drawn, nor x0. Here they are standard normal, and 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxfed.arrays import Floats
from proxfed.experiments.base import Context, Experiment, Plot, Trial
from proxfed.experiments.to_target import run_to_target

MU, TARGET = 1e-5, 1e-20
# The grid of constant stepsizes is 10 / 2^i. The paper finds i = 7 best; the others drawn show the grid's range.
_EXPONENTS, _PAPERS_BEST, _DRAWN = range(12), 7, (0, 4, 7, 11)


@dataclass(frozen=True)
class Hyperplane:
    """Eq. (11): (mu/2) |x|^2 where w'x = b, and infinite elsewhere. w has length 1."""

    w: Floats
    b: float
    mu: float = MU

    def prox(self, v: Floats, step: float) -> Floats:
        shrunk = v / (1 + step * self.mu)
        return np.asarray(shrunk - (self.w @ shrunk - self.b) * self.w)


def run(context: Context) -> Iterator[Trial]:
    n, exponents, seed = (50, _DRAWN, 0) if context.quick else (1000, _EXPONENTS, 0)
    rng = np.random.default_rng(seed)
    W, x_star = np.linalg.qr(rng.standard_normal((n, n))).Q, rng.standard_normal(n)
    h = [Hyperplane(w, float(w @ x_star)) for w in W]
    rules: list[tuple[str, float | str, bool]] = [("decreasing", "decreasing", True)]
    rules += [(f"10/2^{i}" + " (the paper's best)" * (i == _PAPERS_BEST), 10 / 2**i, i in _DRAWN) for i in exponents]
    for name, stepsize, is_drawn in rules:
        end, curve = run_to_target(
            "point-saga", x_star, TARGET, every=n // 10, h=h, stepsize=stepsize, iterations=300 * n, seed=seed
        )
        numbers = {
            "iterations_to_1e-6": next((point["iterations"] for point in curve if point["rel_error"] <= 1e-6), None),
            "iterations_to_target": end.iterations if end.status == "stopped" else None,
        }
        yield Trial(name, seed, {**numbers, **curve[-1]}, curve, is_drawn=is_drawn)


EXPERIMENT = Experiment(
    source="SMPM 6.2",
    summary="decreasing against constant stepsizes in Point-SAGA",
    run=run,
    plots=(Plot("iterations", "rel_error"),),
    columns={"iterations_to_1e-6": "iterations to 1e-6", "iterations_to_target": f"to {TARGET:g}"},
)
