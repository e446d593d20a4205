"""How the clients agree on columns and classes without showing their rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxfed.arrays import Matrix
from proxfed.data.labels import Label, Task, distinct_labels, is_text, settle_task
from proxfed.data.table import Table
from proxfed.errors import InputError, listing

# Squares of sums of such values still fit a float64.
LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Description:
    """All that a client tells the server about its table."""

    rows: int
    origin: str
    sparse: bool
    width: int
    names: tuple[str, ...] | None
    uses_index_zero: bool
    label_column: str
    text_labels: bool
    labels: tuple[Label, ...] | None
    digest: str = ""


@dataclass(frozen=True)
class Schema:
    origin: str
    width: int
    names: tuple[str, ...] | None
    # The LIBSVM index of the first feature; 0 for other origins.
    first_index: int
    task: Task

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Schema":
        """The inverse of `dataclasses.asdict` and JSON, which is how a checkpoint holds it."""
        task = Task(tuple(facts["task"]["classes"]), tuple(facts["task"]["positive"]))
        return cls(**facts | {"names": facts["names"] and tuple(facts["names"]), "task": task})

    def features(self) -> NDArray[Any]:
        """The columns' names or, where they have none, their indices."""
        return np.array(self.names) if self.names else np.arange(self.first_index, self.first_index + self.width)

    def dimension(self, intercept: bool) -> int:
        return self.task.outputs * (self.width + intercept)

    def align(self, table: Table) -> Matrix:
        """The table's features in the agreed columns. LIBSVM indices outside them are left out."""
        features = table.features
        if self.origin == "libsvm":
            features = features[:, self.first_index :]
            features.resize((len(table), self.width))
        elif self.names and table.names and table.names != self.names:
            position = {name.casefold(): column for column, name in enumerate(table.names)}
            features = features[:, [position[name.casefold()] for name in self.names]]
        return features.sorted_indices() if sparse.issparse(features) else np.ascontiguousarray(features)


def describe(table: Table, loss: str) -> Description:
    is_sparse, text = sparse.issparse(table.features), is_text(table.labels)
    for values in (table.features.data if is_sparse else table.features, np.empty(0) if text else table.labels):
        if np.any(values > LARGEST_VALUE) or np.any(values < -LARGEST_VALUE):
            raise InputError(f"the data holds a value beyond {LARGEST_VALUE:g} in size; correct or rescale it")
    return Description(
        rows=len(table),
        origin=table.origin,
        sparse=is_sparse,
        width=int(table.features.shape[1]),
        names=table.names,
        uses_index_zero=table.origin == "libsvm" and bool(np.any(table.features.indices == 0)),
        label_column=table.label_column,
        text_labels=text,
        labels=distinct_labels(table.labels, loss),
    )


def disclosed_labels(descriptions: Sequence[Description]) -> set[Label]:
    return {label for description in descriptions for label in description.labels or ()}


def agree(described: Mapping[str, Description], loss: str, positive: Sequence[Any], width: int | None) -> Schema:
    """The schema of these clients, by name. Columns follow the first; `width` is the config's `data.features`."""
    (first_name, first), descriptions = next(iter(described.items())), list(described.values())
    for name, other in described.items():
        refuse_mismatch(name, other, first_name, first)
    task = settle_task([each.labels for each in descriptions], first.text_labels, loss, positive)
    if first.origin != "libsvm":
        return Schema(first.origin, first.width, first.names, 0, task)
    first_index = 0 if any(each.uses_index_zero for each in descriptions) else 1
    needed = max(each.width for each in descriptions) - first_index
    if width is not None and width < needed:
        raise InputError(f"data.features: the indices start at {first_index}, so the data has {needed}, not {width}")
    if not (width or needed):
        raise InputError("data: no row has a feature; check the file")
    return Schema(first.origin, width or needed, None, first_index, task)


def refuse_mismatch(name: str, other: Description, first_name: str, first: Description) -> None:
    """Raise InputError unless the two tables can feed one model."""
    if other.origin != first.origin:
        raise InputError(f"{name} has a {other.origin} file, but {first_name} a {first.origin} file; use one format")
    if (other.names is None) != (first.names is None):
        named, nameless = (name, first_name) if other.names else (first_name, name)
        raise InputError(f"{named} has column names, but {nameless} has none; add them, or set data.columns")
    if other.names and first.names and other.names != first.names:
        ours, theirs = ({column.casefold(): column for column in each} for each in (first.names, other.names))
        differences = [
            f"{verb} {listing(repr(have[key]) for key in have if key not in lack)}"
            for verb, have, lack in (("lacks", ours, theirs), ("has in addition", theirs, ours))
            if have.keys() - lack.keys()
        ]
        if differences:
            remedy = "name the label in data.label, and put spare columns in data.drop"
            raise InputError(
                f"the features differ from those of {first_name}: {name} {' and '.join(differences)}; {remedy}"
            )
        if len(ours) < len(first.names) or len(theirs) < len(other.names):
            raise InputError(f"the columns of {name} and {first_name} cannot be matched, as names repeat; rename them")
    if other.origin != "libsvm" and other.width != first.width:
        raise InputError(f"{name} has {other.width} feature columns, but {first_name} has {first.width}")
    if other.text_labels != first.text_labels:
        words, numbers = (name, first_name) if other.text_labels else (first_name, name)
        raise InputError(f"the labels of {words} are text, but those of {numbers} are numbers; write them alike")
