"""The model's terms, and coordinates in which their columns are orthogonal and of one size.

Sums of products square the condition number of the columns. Where that would cost digits, the clients are sent the
basis and take their sums in it, which is as accurate as a QR factorisation of the pooled rows.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import EMPTY, Floats
from proxfed.models.likelihood import LikelihoodTerms
from proxfed.models.model_file import ModelLayout

INTERCEPT = "intercept"
# A generous bound on the relative error of a sum over rows.
_ROUNDING = 100 * float(np.finfo(np.float64).eps)
# Up to this condition number, the sums are accurate enough for any table.
_WELL_CONDITIONED = 1e4
# A column is aliased if the earlier ones leave less than this share of its length unexplained,
_ALIASED = 1e-9
# or if its values are this small, which is what rounding leaves of a constant that was centred.
_NOTHING = 1e-15
_LEAST_SHARE = 1e-5

# The pooled terms at x: in the model's own coordinates or, with a basis, for the columns [1, features] @ basis. An
# empty x is zero. The last argument says whether the scores' products are needed.
Sums: TypeAlias = Callable[[Floats, Floats, bool], LikelihoodTerms]


class _Orthogonal(NamedTuple):
    # Each column, less its projection on the earlier ones that are kept.
    vectors: Floats
    squared_lengths: Floats
    is_kept: NDArray[np.bool_]


class OrthogonalDesign:
    """A point z has a coordinate for each vector of the basis, and each output but a multinomial's reference."""

    def __init__(
        self, layout: ModelLayout, sums: Sums, left_out: Collection[str] = (), most_condition: float = _WELL_CONDITIONED
    ) -> None:
        """The columns in `left_out` are known to add nothing. Beyond `most_condition`, the clients get the basis."""
        assert layout.schema
        self._layout, self._sums, outputs = layout, sums, layout.outputs
        self.has_intercept = layout.weights < layout.dimension
        self.columns = [INTERCEPT] * self.has_intercept + [str(name) for name in layout.schema.features()]
        # Where each output's columns stand in x.
        self._places = np.arange(layout.weights).reshape(outputs, -1)
        if self.has_intercept:
            self._places = np.column_stack([layout.weights + np.arange(outputs), self._places])
        self._references, self.contrasts = int(outputs > 1), max(outputs - 1, 1)

        origin = sums(EMPTY, EMPTY, False)
        self.rows, self.origin = origin.weight, origin.log_likelihood
        gram = origin.information[np.ix_(self._places[0], self._places[0])]
        # With it, the length of a step is about the root mean square of the change in the rows' scores.
        unit = gram[0, 0] if self.has_intercept else self.rows
        self._gram, self.spreads = gram / unit, np.sqrt(np.maximum(np.diag(gram), 0) / unit)
        is_used = np.array([name not in left_out for name in self.columns])
        least = np.where(is_used, np.maximum(_ALIASED * self.spreads, _NOTHING) ** 2, np.inf)
        found = _orthogonalised(self._gram, least)
        if self._condition(found) > most_condition or not found.is_kept[is_used].all():
            width = len(self.columns)
            again = _orthogonalised(sums(EMPTY, found.vectors, False).information[:width, :width] / unit, least)
            found = again._replace(vectors=found.vectors @ again.vectors)

        self.is_kept, condition = found.is_kept, self._condition(found)
        self.basis: Floats = found.vectors[:, self.is_kept] / np.sqrt(found.squared_lengths[self.is_kept])
        self.dimension: int = self.contrasts * self.basis.shape[1]
        self._is_sent = condition > most_condition
        # The relative error of what `terms` returns.
        self.noise = _ROUNDING * (condition**0.5 if self._is_sent else condition)
        # Each aliased column, with the features of which it is a combination.
        self.aliases = {
            self.columns[column]: self._partners(column, found.vectors[:, column])
            for column in np.flatnonzero(is_used & ~self.is_kept).tolist()
        }

    def terms(self, z: Floats, with_products: bool) -> LikelihoodTerms:
        if self._is_sent:
            spared = self._references * self.basis.shape[1]
            into = np.eye(spared + self.dimension)[:, spared:]
        else:
            into = self._into_model()
        terms = self._sums(into @ z, self.basis if self._is_sent else EMPTY, with_products)
        return terms._replace(
            score=terms.score @ into,
            information=into.T @ terms.information @ into,
            score_products=into.T @ terms.score_products @ into if with_products else EMPTY,
        )

    def point(self, x: Floats) -> Floats:
        """The z that gives the rows the same scores as the model x."""
        return np.ravel(self._against_reference(x) @ self._gram @ self.basis)

    def model(self, z: Floats) -> Floats:
        """An x in which aliased columns and a reference class have zeros."""
        return self._into_model() @ z

    def coefficients(self, x: Floats) -> Floats:
        """Those of the terms, in the units of the user's file."""
        return np.ravel(self._against_reference(x) @ self._to_file_units().T)

    def to_terms(self) -> Floats:
        """The matrix that makes those coefficients of a z."""
        return np.asarray(np.kron(np.eye(self.contrasts), self._to_file_units() @ self.basis), dtype=np.float64)

    def names(self) -> list[str]:
        """Of the terms. Those of a multinomial start with their class."""
        assert self._layout.schema
        if not self._references:
            return self.columns
        labels = (each if isinstance(each, str) else f"{each:.15g}" for each in self._layout.schema.task.classes[1:])
        return [f"{label}:{column}" for label in labels for column in self.columns]

    def _against_reference(self, x: Floats) -> Floats:
        own = x[self._places]
        return np.asarray(own[1:] - own[0] if self._references else own)

    def _into_model(self) -> Floats:
        matrix = np.zeros((self._layout.dimension, self.dimension))
        matrix[self._places[self._references :].ravel()] = np.kron(np.eye(self.contrasts), self.basis)
        return matrix

    def _to_file_units(self) -> Floats:
        each, first = np.eye(len(self.columns)), int(self.has_intercept)
        coef, intercept = self._layout.scaling.to_file_units(each[:, first:], each[:, 0])
        return np.vstack([intercept, coef.T]) if first else coef.T

    def _condition(self, found: _Orthogonal) -> float:
        uncancelled = self.spreads**2 @ found.vectors[:, found.is_kept] ** 2
        return float(np.max(uncancelled / found.squared_lengths[found.is_kept], initial=1.0))

    def _partners(self, column: int, combination: Floats) -> list[str]:
        if self.spreads[column] <= _NOTHING:
            return []
        shares = np.abs(combination) * self.spreads / self.spreads[column]
        return [self.columns[other] for other in range(self.has_intercept, column) if shares[other] > _LEAST_SHARE]


def _orthogonalised(gram: Floats, least: Floats) -> _Orthogonal:
    """In order, so that of dependent columns the last is the one to go, as in R."""
    width, diagonal = len(gram), np.abs(np.diag(gram))
    vectors, lengths, is_kept = np.eye(width), np.zeros(width), np.zeros(width, dtype=np.bool_)
    # Of the Cholesky factor: row j is zero unless column j is kept.
    factor, units = np.zeros((width, width)), np.zeros((width, width))
    for j in range(width):
        vectors[:, j] -= units @ factor[:, j]
        rest = gram[j] - factor[:, j] @ factor
        lengths[j] = rest[j]
        if rest[j] > max(least[j], _ROUNDING * float(diagonal @ vectors[:, j] ** 2)):
            is_kept[j], root = True, np.sqrt(rest[j])
            factor[j, j:], units[:, j] = rest[j:] / root, vectors[:, j] / root
    return _Orthogonal(vectors, lengths, is_kept)
