"""How well a model fits labelled rows: exactly at one place, and from the summaries of several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit, ndtr

from proxfed.arrays import Floats, Ints
from proxfed.data.schema.labels import Labelling
from proxfed.data.schema.scaling import Scaling
from proxfed.data.table import Table
from proxfed.models.saved_model import SavedModel

# More bins would give a closer AUC, and tell more of each row's score.
BINS = 100

# By their names in summary.json. One that is not defined, such as the AUC of rows of one class, is left out.
Figures: TypeAlias = dict[str, float]


@dataclass(frozen=True)
class Fit:
    """What may be told of some rows. Its size does not depend on their number."""

    rows: int
    correct: int
    squared_error: float
    # The mean and the sum of squared deviations: of each ranking, or in a regression of the label.
    mean: Floats
    spread: Floats
    # NaN if it is not known.
    auc: float = math.nan

    @classmethod
    def pooled(cls, fits: Sequence["Fit"]) -> "Fit":
        """The AUC does not follow from those of the parts; see `binned_auc`."""
        rows = sum(fit.rows for fit in fits)
        # Measuring from the first mean keeps the spread of equal values at exactly zero.
        mean = fits[0].mean + sum((fit.mean - fits[0].mean) * (fit.rows / rows) for fit in fits)
        spread = np.sum([fit.spread + fit.rows * (fit.mean - mean) ** 2 for fit in fits], axis=0)
        return cls(rows, sum(fit.correct for fit in fits), sum(fit.squared_error for fit in fits), mean, spread)

    def figures(self, task: Labelling) -> Figures:
        if task.classes:
            found = {"accuracy": self.correct / self.rows, "auc": self.auc}
        else:
            spread = float(self.spread[0]) or math.nan
            found = {"rmse": math.sqrt(self.squared_error / self.rows), "r2": 1 - self.squared_error / spread}
        return {name: value for name, value in found.items() if math.isfinite(value)}


class ScoredRows:
    """Labelled rows with the model's scores. A label that is no class counts as wrong, and is left out of the AUC."""

    def __init__(self, model: SavedModel, scores: Floats, labels: NDArray[Any]) -> None:
        self._model, self._scores, self._truth = model, scores, model.schema.task.targets(labels)

    @classmethod
    def of(cls, model: SavedModel, table: Table) -> "ScoredRows":
        filled = Scaling(fill=model.scaling.fill).apply(model.schema.align(table))
        return cls(model, model.scores(filled), table.labels)

    def fit(self) -> Fit:
        truth, predicted = self._truth, self._model.targets(self._scores)
        if not self._model.schema.task.classes:
            return Fit(len(truth), 0, float(np.sum((predicted - truth) ** 2)), *_moments(truth[:, None]))
        rankings, sides = self._rankings(), self._sides()
        areas = [_auc(ranking[no], ranking[yes]) for ranking, (no, yes) in zip(rankings.T, sides, strict=True)]
        return Fit(len(truth), int(np.sum(predicted == truth)), 0.0, *_moments(rankings), _mean_of_known(areas))

    def histograms(self, centre: Floats, scale: Floats) -> Ints:
        """Rankings x 2 x BINS: the negative and the positive rows, between the quantiles of these normal laws."""
        shares = np.nan_to_num(ndtr((self._rankings() - centre) / scale))
        bins = np.minimum(shares * BINS, BINS - 1).astype(np.int64)
        pairs = zip(bins.T, self._sides(), strict=True)
        return np.array([[np.bincount(column[side], minlength=BINS) for side in sides] for column, sides in pairs])

    def _rankings(self) -> Floats:
        """A column per output, which rises with the odds of its class. arcsinh keeps outliers from setting the bins."""
        odds = self._scores
        if odds.shape[1] > 1 and (chances := self._model.probabilities(odds)) is not None:
            odds = logit(np.clip(chances, np.finfo(float).tiny, np.nextafter(1, 0)))
        return np.asarray(np.arcsinh(odds))

    def _sides(self) -> list[tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
        """For each ranking, its negative and its positive rows."""
        outputs, truth = self._scores.shape[1], self._truth
        return [((truth >= 0) & (truth != each), truth == each) for each in (range(outputs) if outputs > 1 else [1])]


def binned_auc(histograms: Ints) -> Figures:
    """From the summed `histograms`. Only the order of the pairs within a bin is unknown, which bounds the error."""
    negative, positive = histograms[:, 0].astype(np.float64), histograms[:, 1].astype(np.float64)
    pairs = negative.sum(axis=1) * positive.sum(axis=1)
    if not (defined := pairs > 0).any():
        return {}
    undecided = (positive * negative).sum(axis=1) / 2
    won = (positive * negative.cumsum(axis=1)).sum(axis=1) - undecided
    counts = {"auc": won, "auc_error": undecided}
    return {name: float(np.mean(count[defined] / pairs[defined])) for name, count in counts.items()}


def _moments(values: Floats) -> tuple[Floats, Floats]:
    mean = values[0] + (values - values[0]).mean(axis=0)
    return mean, np.sum((values - mean) ** 2, axis=0)


def _auc(negative: Floats, positive: Floats) -> float:
    """The chance that a positive row ranks above a negative one; a tie counts half."""
    if not len(negative) or not len(positive):
        return math.nan
    negative = np.sort(negative)
    beaten = sum(np.searchsorted(negative, positive, side=side).mean() for side in ("left", "right"))
    return float(beaten) / (2 * len(negative))


def _mean_of_known(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan
