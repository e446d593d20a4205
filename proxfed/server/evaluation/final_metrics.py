"""The final model's figures, for all rows and for each client, from summaries that the clients send once."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from proxfed.arrays import Floats
from proxfed.data.table import Table
from proxfed.events import Assessment
from proxfed.models.metrics import Figures, Fit, ScoredRows, binned_auc
from proxfed.models.saved_model import SavedModel
from proxfed.protocol import fit_messages
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import pack
from proxfed.server.evaluation.monitor import evaluations
from proxfed.server.membership.registry import WorkerSlot
from proxfed.server.setup.steps import Setup
from proxfed.server.workers import Workers

Summary = TypeVar("Summary")

# The training rows and the test rows, as the messages name them, and what the names of their figures start with.
_PREFIXES = {"training": "", "test": "test_"}


class Assessor:
    def __init__(self, setup: Setup, workers: Workers, x: Floats, timeout: float) -> None:
        self._setup, self._workers, self._x, self._timeout = setup, workers, x, timeout
        # Where each client has a model of its own, x has a row for each, and a test file gets their mean.
        self._model = SavedModel.of(setup.layout, x if x.ndim == 1 else x.mean(axis=0))
        self._task = self._model.schema.task

    def assess(self, test_file: Table | None) -> Assessment:
        """A client that is silent, or too old to know the request, leaves its own and the pooled figures unknown."""
        fits = self._ask(pb.Assess(), fit_messages.unpack_fit)
        clients = range(self._setup.problem.n)
        rows = [description.rows for description in self._setup.descriptions]
        sites = {
            name: {"rows": rows[client]} | self._own_figures(fits.get(client, {}))
            for client, name in zip(clients, self._workers.names(clients), strict=True)
        }
        lacking = self._workers.names([client for client in clients if client not in fits])
        pooled = {} if lacking else self._pooled_figures(list(fits.values()))
        if test_file is not None:
            pooled |= _named("test", self._exact(ScoredRows.of(self._model, test_file).fit()))
        return Assessment(pooled, sites, lacking)

    def _own_figures(self, fits: Mapping[str, Fit]) -> Figures:
        found: Figures = {}
        for part, fit in fits.items():
            found |= _named(part, {"rows": fit.rows} | fit.figures(self._task))
        return found

    def _exact(self, fit: Fit) -> Figures:
        figures = fit.figures(self._task)
        return figures | ({"auc_error": 0.0} if "auc" in figures else {})

    def _pooled_figures(self, clients: Sequence[Mapping[str, Fit]]) -> Figures:
        found: Figures = {}
        bins = {}
        for part in _PREFIXES:
            fits = [each[part] for each in clients if part in each]
            if not fits:
                continue
            fit = fits[0] if len(fits) == 1 else Fit.pooled(fits)
            found |= _named(part, self._exact(fit))
            if self._task.classes and len(fits) > 1:
                deviation = np.sqrt(fit.spread / fit.rows)
                bins[part] = pb.Bins(centre=pack(fit.mean), scale=pack(np.where(deviation > 0, deviation, 1.0)))
        if bins and len(answers := self._ask(pb.Assess(**bins), fit_messages.unpack_histograms)) == len(clients):
            for part in bins:
                if histograms := [each[part] for each in answers.values() if part in each]:
                    found |= _named(part, binned_auc(np.sum(histograms, axis=0)))
        return found

    def _ask(self, request: pb.Assess, unpack: Callable[[pb.Fit, int], Summary]) -> dict[int, dict[str, Summary]]:
        """The summaries of each client that answered, in client order, so that no sum depends on the workers."""
        workers = self._workers

        def read(seat: WorkerSlot, scores: pb.Scores) -> dict[int, dict[str, Summary]]:
            found = {}
            for client, score in zip(workers.hosted[seat], workers.one_each(seat, scores.clients), strict=True):
                if score.HasField("fits"):
                    parts = (part for part in _PREFIXES if score.fits.HasField(part))
                    found[client] = {part: unpack(getattr(score.fits, part), self._task.outputs) for part in parts}
            return found

        answers = workers.ask(evaluations(self._x, workers.hosted, assess=request), "scores", read, self._timeout)
        return dict(sorted(entry for answer in answers.values() for entry in answer.items()))


def _named(part: str, figures: Figures) -> Figures:
    return {_PREFIXES[part] + name: value for name, value in figures.items()}
