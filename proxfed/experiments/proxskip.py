"""Section 6 of "ProxSkip": logistic regression on w8a, with l2 = L / kappa.

The paper states neither the number of clients, nor their split, nor the batch. Here they are 20, by label, and 16.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from statistics import fmean
from typing import Any

from proxfed.experiments.base import Context, Experiment, Plot, Trial
from proxfed.experiments.datasets import W8A, checked_path
from proxfed.experiments.federated import federated_trial
from proxfed.experiments.tuning import best_on_grid

# Of the pooled loss. The authors take their stepsizes from it, where the theorems have the largest of the clients'.
POOLED_L = 0.66116
CLIENTS, BATCH, GRID_FACTOR = 20, 16, 2.0


class Study:
    """Runs methods on the problem, and measures them against its least objective."""

    def __init__(self, context: Context) -> None:
        self._context, self._path = context, checked_path(W8A, context)
        kappa = 100 if context.quick else 10_000
        self._l2 = POOLED_L / kappa
        # The local steps of a round, or their mean.
        self.K = math.isqrt(kappa)
        self._least = self.probe("objective", {"name": "lbfgs"}, rounds=1000)

    def probe(self, number: str, algorithm: Mapping[str, Any], rounds: int) -> float:
        """One number from the summary of a run that is no part of the results."""
        return federated_trial(None, "", {}, self._keys(algorithm, rounds, CLIENTS)).numbers[number] or 0.0

    def trial(
        self,
        method: str,
        algorithm: Mapping[str, Any],
        rounds: int,
        case: Mapping[str, str] | None = None,
        clients: int = CLIENTS,
    ) -> Trial:
        rounds //= 5 if self._context.quick else 1
        trial = federated_trial(self._context, method, case or {}, self._keys(algorithm, rounds, clients))
        gaps = [math.inf if point["objective"] is None else point["objective"] - self._least for point in trial.curve]
        # A mean over the last tenth, since a stochastic run's last point is largely chance.
        late = fmean(gaps[-math.ceil(len(gaps) / 10) :])
        gap = None if trial.numbers["diverged"] or not math.isfinite(late) else late
        curve = [{**point, "excess_objective": each} for point, each in zip(trial.curve, gaps, strict=True)]
        return replace(trial, numbers={**trial.numbers, "excess_objective": gap}, curve=curve)

    def local_methods(self, L: float) -> dict[str, dict[str, Any]]:
        """With the stepsizes of their theory: only Scaffnew's does not shrink with the number of local steps."""
        fixed, random, small = {"local_steps": self.K}, {"p": 1 / self.K}, 1 / (self.K * L)
        return {
            "Scaffnew": {"name": "scaffnew", "stepsize": 1 / L} | random,
            "Scaffold": {"name": "scaffold", "stepsize": small} | fixed,
            "FedLin": {"name": "fedlin", "stepsize": small} | fixed,
            "S-Local-GD": {"name": "s-local-gd", "stepsize": small} | random,
            "FedAvg": {"name": "fedavg", "stepsize": small} | fixed,
        }

    def tuned(self, method: str, algorithm: Mapping[str, Any], rounds: int) -> Iterator[Trial]:
        """The best stepsize on a grid through the algorithm's own, and then the others that were tried."""
        tried: dict[int, Trial] = {}

        @cache
        def error(exponent: int) -> float:
            stepsize = algorithm["stepsize"] * GRID_FACTOR**exponent
            name = f"{method} at {stepsize:.3g}"
            self._context.tell(f"trying {name}")
            tried[exponent] = self.trial(name, {**algorithm, "stepsize": stepsize}, rounds, {"stepsizes": "tuned"})
            gap = tried[exponent].numbers["excess_objective"]
            return math.inf if gap is None else gap

        yield replace(tried.pop(best_on_grid(error)), method=method)
        yield from (replace(trial, is_drawn=False, is_listed=False) for trial in tried.values())

    def _keys(self, algorithm: Mapping[str, Any], rounds: int, clients: int) -> dict[str, Any]:
        return {
            "data": {"path": str(self._path.absolute()), "clients": clients, "partition": "sorted"},
            "model": {"l2": self._l2, "intercept": False},
            "algorithm": dict(algorithm),
            # L-BFGS alone gets this far, and beyond it its line search has only rounding errors to go by.
            "stop": {"grad_norm": 1e-8, "rounds": rounds},
        }


def _theory_and_tuning(study: Study, L: float, rounds: int, tuning_rounds: int, **more: int) -> Iterator[Trial]:
    methods = {method: algorithm | more for method, algorithm in study.local_methods(L).items()}
    for method, algorithm in methods.items():
        yield study.trial(method, algorithm, rounds, {"stepsizes": "theoretical"})
    for method, algorithm in methods.items():
        yield from study.tuned(method, algorithm | {"stepsize": 1 / L}, tuning_rounds)


def stepsizes(context: Context) -> Iterator[Trial]:
    study, rounds = Study(context), 200
    yield from _theory_and_tuning(study, POOLED_L, rounds, tuning_rounds=50)
    for method, name in (("accelerated GD", "agd"), ("L-BFGS", "lbfgs")):
        yield study.trial(method, {"name": name}, rounds, {"stepsizes": "theoretical"})


def stochastic(context: Context) -> Iterator[Trial]:
    study = Study(context)
    # With batches, a run's L is the A of Theorem 5.5.
    A = study.probe("L", {"batch_size": BATCH}, rounds=1)
    yield from _theory_and_tuning(study, A, rounds=200, tuning_rounds=50, batch_size=BATCH)


def probability(context: Context) -> Iterator[Trial]:
    study = Study(context)
    for steps in (3 * study.K // 10, study.K, 3 * study.K, 10 * study.K):
        yield study.trial(f"1/p = {steps}", study.local_methods(POOLED_L)["Scaffnew"] | {"p": 1 / steps}, rounds=75)


def clients(context: Context) -> Iterator[Trial]:
    study = Study(context)
    # The counts differ only in the floor of noise, which takes this many rounds to reach.
    for count in (CLIENTS // 4, CLIENTS, 4 * CLIENTS):
        yield study.trial(f"{count} clients", {"name": "scaffnew", "batch_size": BATCH}, rounds=1200, clients=count)


_PLOTS = (Plot("round", "excess_objective"),)
_COLUMNS = {"stepsize": "stepsize", "rounds": "rounds", "excess_objective": "f - f*"}
STEPSIZES = Experiment("ProxSkip, Figure 1 a, b", "Scaffnew against other local methods", stepsizes, _PLOTS, _COLUMNS)
PROBABILITY = Experiment(
    "ProxSkip, Figure 1 c", "the choice of p", probability, _PLOTS, _COLUMNS | {"local_steps": "local steps"}
)
STOCHASTIC = Experiment("ProxSkip, Figure 2 a, b", "local methods on minibatches", stochastic, _PLOTS, _COLUMNS)
CLIENT_COUNTS = Experiment("ProxSkip, Figure 2 c", "minibatches on more clients", clients, _PLOTS, _COLUMNS)
