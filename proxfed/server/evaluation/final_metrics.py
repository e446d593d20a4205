"""The final model's metrics, for all rows and for each client, from summaries that the clients send once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import EACH_REPLY
from proxfed.arrays import Floats, Ints
from proxfed.data.table import Table
from proxfed.events import Assessment
from proxfed.models.metrics import BINS, Figures, Fit, ScoredRows, binned_auc
from proxfed.models.saved_model import SavedModel
from proxfed.protocol.aggregations import histograms_aggregation
from proxfed.protocol.exchange import Exchange
from proxfed.protocol.messages import MOST_ROWS, SPLITS, Assess, Bins, ProtocolError, checked
from proxfed.server.evaluation.monitor import models_of
from proxfed.server.setup.steps import Setup
from proxfed.server.worker_pool import WorkerPool

# What the names of each split's metrics start with.
_PREFIXES = dict(zip(SPLITS, ("", "test_"), strict=True))


class Assessor:
    def __init__(self, setup: Setup, workers: WorkerPool, x: Floats, timeout: float) -> None:
        self._setup, self._workers, self._x, self._timeout = setup, workers, x, timeout
        # Where each client has a model of its own, x has a row for each, and a test file gets their mean.
        self._model = SavedModel.of(setup.layout, x if x.ndim == 1 else x.mean(axis=0))
        self._task = self._model.schema.task

    def assess(self, test_file: Table | None) -> Assessment:
        """A client that is silent, or too old to know the request, leaves its own and the pooled metrics unknown."""
        fits, clients = self._fits(), range(self._setup.problem.n)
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
        for split, fit in fits.items():
            found |= _named(split, {"rows": fit.rows} | fit.figures(self._task))
        return found

    def _exact(self, fit: Fit) -> Figures:
        figures = fit.figures(self._task)
        return figures | ({"auc_error": 0.0} if "auc" in figures else {})

    def _pooled_figures(self, clients: Sequence[Mapping[str, Fit]]) -> Figures:
        found: Figures = {}
        bins = {}
        for split in SPLITS:
            fits = [each[split] for each in clients if split in each]
            if not fits:
                continue
            fit = fits[0] if len(fits) == 1 else Fit.pooled(fits)
            found |= _named(split, self._exact(fit))
            if self._task.classes and len(fits) > 1:
                deviation = np.sqrt(fit.spread / fit.rows)
                bins[split] = Bins(fit.mean, np.where(deviation > 0, deviation, 1.0))
        for split, histograms in self._histograms(bins).items() if bins else ():
            found |= _named(split, binned_auc(histograms.reshape(-1, 2, BINS)))
        return found

    def _fits(self) -> dict[int, Mapping[str, Fit]]:
        """Of each client that has them, in client order."""

        def read(clients: list[int], replies: Sequence[Any]) -> list[Mapping[str, Fit] | None]:
            return [
                each and {split: checked_fit(fit, self._task.outputs) for split, fit in each.items()}
                for each in replies
            ]

        exchange = Exchange(lambda clients: Assess(models_of(self._x, clients)), EACH_REPLY, read)
        total = self._workers.run(exchange, self._timeout)
        each = zip(total.clients.tolist(), total["reply"], strict=True)
        return {client: fits for client, fits in each if fits is not None}

    def _histograms(self, bins: Mapping[str, Bins]) -> Mapping[str, Ints]:
        """Of all clients together; none if one is silent."""
        outputs = self._task.outputs

        def read(clients: list[int], replies: Sequence[Any]) -> list[Mapping[str, Ints]]:
            return [
                {split: checked_histograms(counts, outputs) for split, counts in (each or {}).items()}
                for each in replies
            ]

        exchange = Exchange(
            lambda clients: Assess(models_of(self._x, clients), bins),
            histograms_aggregation(bins, outputs),
            read,
            reply_values=len(bins) * outputs * 2 * BINS,
            reply_bits=8,
        )
        total = self._workers.run(exchange, self._timeout)
        return total.fields if total.count == self._setup.problem.n else {}


def checked_fit(fit: Fit | Ints, outputs: int) -> Fit:
    if not (
        isinstance(fit, Fit)
        and 0 < fit.rows < MOST_ROWS
        and fit.correct <= fit.rows
        and not (fit.squared_error < 0 or checked(fit.spread, outputs).min() < 0)
        and (math.isnan(fit.auc) or 0 <= fit.auc <= 1)
    ):
        raise ProtocolError("its figures of the model contradict themselves")
    checked(fit.mean, outputs)
    return fit


def checked_histograms(counts: Fit | Ints, outputs: int) -> Ints:
    if isinstance(counts, Fit) or len(counts) != outputs * 2 * BINS:
        raise ProtocolError("its histograms of the scores do not fit the model")
    return counts


def _named(split: str, figures: Figures) -> Figures:
    return {_PREFIXES[split] + name: value for name, value in figures.items()}
