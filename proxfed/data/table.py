"""Rows as they were read, before the clients have agreed on anything."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxfed.arrays import Floats, Ints, Matrix
from proxfed.data.schema.categories import Categories

Origin = Literal["table", "libsvm", "arrays"]


@dataclass(frozen=True)
class ReadOptions:
    """The keys of the config's `data` section that say how a file is read."""

    format: str | None = None
    features: int | None = None
    label: str | int | None = None
    columns: tuple[str, ...] | None = None
    drop: tuple[str | int, ...] = ()
    missing: str = "error"
    by: str | int | None = None
    # A site's file may lack columns that `drop` names, since other sites may have them; a test file also that of `by`.
    # For a prediction, no row is left out and none needs a label.
    purpose: Literal["training", "site", "test", "prediction"] = "training"


@dataclass(frozen=True)
class Table:
    """Features and labels of some rows.

    Column j of a LIBSVM table holds the file's index j, whether the file counts from zero or from one: that is settled
    across all clients, never per file. Features are finite, but for the NaN that `missing: mean` leaves in empty cells.
    """

    features: Matrix
    # float64 if every label is a number, else str.
    labels: NDArray[Any]
    origin: Origin
    # One per feature column; None where columns are known by position alone.
    names: tuple[str, ...] | None = None
    # The text of the `by` column, which is not among the features.
    groups: NDArray[Any] | None = None
    # The label column as it is shown to the user; empty where there was no choice of column.
    label_column: str = ""
    # In a text column, `features` holds the place of each row's value among these.
    categories: Categories = field(default_factory=dict)
    # The file is in some legacy code page, so only the ASCII characters of those values are certain.
    guessed: bool = False
    # The names in `data.drop` that the file lacks.
    absent: tuple[str, ...] = ()
    # For each row, if the config names the column: what is added to its score, how often it counts, and its follow-up.
    offsets: Floats | None = None
    weights: Floats | None = None
    times: Floats | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def total_weight(self) -> float:
        """The number of rows that these stand for."""
        return float(len(self) if self.weights is None else self.weights.sum())

    def digest(self) -> str:
        """The same for equal rows and columns, however the file was saved."""
        features = self.features
        parts = [features.indptr, features.indices, features.data] if sparse.issparse(features) else [features]
        text = self.labels.dtype.kind != "f"
        digest = hashlib.sha256(json.dumps([len(self), self.names, self.labels.tolist() if text else None]).encode())
        if self.categories:
            digest.update(json.dumps(sorted(self.categories.items())).encode())
        for part in parts if text else [*parts, self.labels]:
            digest.update(np.ascontiguousarray(part, dtype="<f8").data)
        for name, values in self._row_values().items():
            digest.update(name.encode() + np.ascontiguousarray(values, dtype="<f8").tobytes())
        return digest.hexdigest()

    def take(self, rows: Ints) -> "Table":
        taken: dict[str, Any] = {name: values[rows] for name, values in self._row_values().items()}
        return replace(self, features=self.features[rows], labels=self.labels[rows], groups=None, **taken)

    def _row_values(self) -> dict[str, Floats]:
        named = {"offsets": self.offsets, "weights": self.weights, "times": self.times}
        return {name: values for name, values in named.items() if values is not None}
