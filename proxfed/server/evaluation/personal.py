"""Measures and stores a model per client. Here x has a row for each."""

import math
from collections.abc import Sequence

import numpy as np

from proxfed.aggregation.gradient_probe import Probe
from proxfed.aggregation.reductions import Total
from proxfed.algorithms.problem import Round
from proxfed.arrays import Floats
from proxfed.models.minimize import minimize
from proxfed.models.model_file import ModelArrays, ModelLayout
from proxfed.server.evaluation.monitor import Monitor, PendingEstimate


class PersonalMonitor(Monitor):
    """Here the clients' gradients do not add up to anything, so each is sent whole."""

    @property
    def sketch_length(self) -> int:
        return self._problem.d

    def model(self) -> Floats:
        return np.array(self._method.personal_models())

    def find_optimum(self) -> float:
        problem = self._problem

        def total(flat: Floats) -> tuple[float, Floats]:
            value, gradient = self._oracle(flat.reshape(problem.n, problem.d))
            return problem.n * value, gradient.ravel()

        start = np.tile(self._setup.agreement.x0, problem.n)
        x, residual = minimize(total, problem.g, start, problem.L + self._setup.algorithm.personal_coupling())
        self.optimum = self._setup.layout.canonical(x.reshape(problem.n, problem.d))
        return (residual / problem.mu) ** 2 / self._first_error(self.optimum) if problem.mu else 0.0

    def exact_probe(self, expected_norm: float | None) -> Probe:
        return Probe(self._problem.d)

    def estimate(self, round: Round, with_gradient: bool, expected_norm: float | None) -> PendingEstimate:
        return super().estimate(round, with_gradient, None)

    def norm(self, x: Floats, gradient: Floats) -> float:
        """As a root mean square, `grad_norm` does not grow with the number of clients."""
        return super().norm(x, gradient) / math.sqrt(len(x))

    def _shared(self, x: Floats) -> Floats:
        return np.asarray(x.mean(axis=0))

    def _value(self, x: Floats, total: Total) -> float:
        spread = float(np.sum((x - self._shared(x)) ** 2)) / len(x)
        return super()._value(x, total) + self._setup.algorithm.personal_coupling() / 2 * spread

    def _gradient(self, x: Floats, probe: Probe, total: Total, shift: Floats) -> Floats:
        """It is n times that of the value."""
        return np.asarray(total["gradient"] + self._setup.algorithm.personal_coupling() * (x - self._shared(x)))


def personal_arrays(layout: ModelLayout, names: Sequence[str], x: Floats) -> ModelArrays:
    """What model.npz holds besides the mean model."""
    models = [layout.arrays(own) for own in x]
    keys = [key for key in ("x", "coef", "intercept") if key in models[0]]
    return {"clients": np.array(names)} | {f"personal_{key}": np.array([own[key] for own in models]) for key in keys}
