"""Which runs a comparison has. All of them are checked here, before the first starts."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from proxfed.algorithms import registry
from proxfed.algorithms.base import Problem
from proxfed.cluster.backends import Backend
from proxfed.cluster.in_process import run_in_process
from proxfed.cluster.job import Job
from proxfed.cluster.job_series import JobSeries
from proxfed.config.comparison import Comparison, blamed_on
from proxfed.config.schema import Config
from proxfed.errors import InputError
from proxfed.report.record import Record
from proxfed.runner.execute import execute
from proxfed.server.events import Prepared
from proxfed.server.plan import penalty

# Without `compare.runs`: those of these that can solve the problem. Each is (the section `algorithm`, the bits).
_USUAL_RUNS: dict[str, tuple[dict[str, Any], int]] = {
    "lbfgs": ({"name": "lbfgs"}, 64),
    "lbfgs 32-bit": ({"name": "lbfgs"}, 32),
    "agd": ({"name": "agd"}, 64),
    "fedavg": ({"name": "fedavg"}, 64),
    "scaffnew": ({"name": "scaffnew"}, 64),
    "scaffnew 4-bit": ({"name": "scaffnew"}, 4),
    "randprox-fl": ({"name": "randprox-fl"}, 64),
    "tamuna": ({"name": "tamuna"}, 64),
    "fedsmpm": ({"name": "fedsmpm"}, 64),
    "fedsmpm anderson 4-bit": ({"name": "fedsmpm", "anderson": 30}, 4),
}


class Lineup:
    def __init__(self, comparison: Comparison, jobs: JobSeries, backend: Backend) -> None:
        self._comparison, self._jobs, self._backend = comparison, jobs, backend
        self.seeds = comparison.seeds()
        # Each problem as a set-up found it.
        self.problems: dict[str, Prepared] = {}
        self.configs = self._named() if comparison.section.runs else self._usual()

    def runs(self) -> Iterator[tuple[str, Config]]:
        """Seed by seed, so that an interrupted comparison has something on every label."""
        for seed in self.seeds:
            for label, config in self.configs.items():
                yield label, config.model_copy(update={"seed": seed})

    def _named(self) -> dict[str, Config]:
        configs = self._comparison.named_configs()
        # What needs no set-up comes first, for a set-up may have to start Ray.
        for check in (self._job, self._check):
            for label, config in configs.items():
                with blamed_on(label):
                    check(config)
        return configs

    def _usual(self) -> dict[str, Config]:
        def config_of(label: str) -> Config:
            algorithm, bits = _USUAL_RUNS[label]
            return self._comparison.config_with({"algorithm": algorithm, "wire.bits": bits})

        # FedSMPM takes every problem. So what is refused here is a mistake, and what is refused below is a method.
        self._check(config_of("fedsmpm"))
        configs = {}
        for label in _USUAL_RUNS:
            with contextlib.suppress(InputError):
                self._check(config := config_of(label))
                configs[label] = config
        self._comparison.refuse_too_many(len(configs))
        return configs

    def _job(self, config: Config) -> Job:
        return self._jobs.make(config.model_copy(update={"seed": self.seeds[0]}))

    def _check(self, config: Config) -> None:
        """One set-up for each problem gives the L, mu and d that the method's own checks need."""
        job = self._job(config)
        if (key := repr((config.data, config.model))) not in self.problems:
            self.problems[key] = self._set_up(job)
        found, g = self.problems[key], penalty(config, self.problems[key].dimension)
        x0, participation = np.zeros(found.dimension), job.plan.participation
        problem = Problem(x0, found.L, found.mu, participation, g, config.faults.dropout, config.wire.bits)
        problem = replace(problem, names=job.plan.clients)
        registry.tune(registry.find(config.algorithm.name), problem, config.algorithm.given())

    def _set_up(self, job: Job) -> Prepared:
        # A site's file is opened by its own process only.
        backend, record = self._backend if job.plan.config.data.sites else run_in_process, Record()
        finished = execute(replace(job, plan=replace(job.plan, only_check=True)), record, [], backend)
        if record.prepared is None or finished.forecast is None:
            raise finished.error or KeyboardInterrupt
        return record.prepared
