"""Measures and stores a model per client. Here x has a row for each."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proxfed.aggregation.reductions import Total
from proxfed.arrays import Floats
from proxfed.events import Quality
from proxfed.models.minimize import minimize
from proxfed.models.model_file import ModelArrays, ModelLayout
from proxfed.server.evaluation.monitor import Monitor


class PersonalMonitor(Monitor):
    def find_optimum(self) -> float:
        problem = self._problem

        def total(flat: Floats) -> tuple[float, Floats]:
            x = flat.reshape(problem.n, problem.d)
            value, gradient = self._objective(x, self._scores(x, False, None))
            return problem.n * value, gradient.ravel()

        start = np.tile(self._setup.agreement.x0, problem.n)
        x, residual = minimize(total, problem.g, start, problem.L + self._setup.algorithm.personal_coupling())
        self.optimum = self._setup.layout.canonical(x.reshape(problem.n, problem.d))
        return (residual / problem.mu) ** 2 / self._first_error(self.optimum) if problem.mu else 0.0

    def evaluate(self, x: Floats, timeout: float | None) -> Quality:
        """As a root mean square, `grad_norm` does not grow with the number of clients."""
        quality = super().evaluate(x, timeout)
        return replace(quality, grad_norm=quality.grad_norm and quality.grad_norm / math.sqrt(len(x)))

    def _shared(self, x: Floats) -> Floats:
        return np.asarray(x.mean(axis=0))

    def _objective(self, x: Floats, scores: Total) -> tuple[float, Floats]:
        """The mean over clients, and n times its gradient."""
        coupling, deviations = self._setup.algorithm.personal_coupling(), x - self._shared(x)
        value = float(scores["value and test loss"][0]) + coupling / 2 * float(np.sum(deviations**2))
        return value / len(x), scores["gradient"] + coupling * deviations


def personal_arrays(layout: ModelLayout, names: Sequence[str], x: Floats) -> ModelArrays:
    """What model.npz holds besides the mean model."""
    models = [layout.arrays(own) for own in x]
    keys = [key for key in ("x", "coef", "intercept") if key in models[0]]
    return {"clients": np.array(names)} | {f"personal_{key}": np.array([own[key] for own in models]) for key in keys}
