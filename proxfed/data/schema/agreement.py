"""How the clients agree on columns and classes without showing their rows."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxfed.arrays import Ints, Matrix
from proxfed.data.schema.categories import MOST_CELLS, Categories, expanded_width, with_indicators
from proxfed.data.schema.description import Description, describe, disclosed_labels
from proxfed.data.schema.labels import Labelling, are_spelled, refuse_near_twins, refuse_quantities, settle_task
from proxfed.data.schema.vocabulary import pooled_categories, refuse_other_kinds
from proxfed.data.table import LAYOUT_KEYS, ROW_KEYS, SITE_COLUMN, ReadOptions, Table
from proxfed.errors import InputError, listing, suggestion

__all__ = ["Description", "Schema", "agree", "describe", "disclosed_labels", "refuse_mismatch"]

# The fields that older releases refuse to read. They are stored only where they are in use.
_STUDY_FIELDS = ("references", "sites", "has_reference_site")
_STUDY_OPTIONS = ("use", "categories", *ROW_KEYS, "classes", "tolerant", *LAYOUT_KEYS)


@dataclass(frozen=True)
class Schema:
    origin: str
    # The number of features. A text column has one name, but a feature for each of its values; sites come last.
    width: int
    names: tuple[str, ...] | None
    # The LIBSVM index of the first feature; 0 for other origins.
    first_index: int
    task: Labelling
    categories: Categories = field(default_factory=dict)
    # How the files were read, and the label column as it is shown: what finds the same columns in a new file.
    reading: ReadOptions = field(default_factory=ReadOptions)
    label_column: str = ""
    # The text columns whose first value has no feature.
    references: tuple[int, ...] = ()
    # Under `model.site_effects`, the names of all clients. Each has a feature, unless it is the reference.
    sites: tuple[str, ...] = ()
    has_reference_site: bool = False

    @property
    def is_of_a_study(self) -> bool:
        """Whether a release without studies would predict wrongly with it."""
        in_use = [getattr(self, key) for key in _STUDY_FIELDS] + self._study_options()
        return any(in_use) or self.task.other_loss in ("poisson", "cox") or are_spelled(self.task.classes)

    def _study_options(self) -> list[str]:
        return [key for key in _STUDY_OPTIONS if getattr(self.reading, key) != getattr(ReadOptions(), key)]

    @property
    def is_weighted(self) -> bool:
        return self.reading.weight is not None

    def facts(self) -> dict[str, Any]:
        """As a checkpoint and a model's file hold it, in JSON."""
        facts = {key: value for key, value in asdict(self).items() if value or key not in _STUDY_FIELDS}
        unused = set(_STUDY_OPTIONS).difference(self._study_options())
        reading = {key: value for key, value in facts["reading"].items() if key not in unused}
        return facts | {"reading": reading}

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Schema":
        task = Labelling(tuple(facts["task"]["classes"]), tuple(facts["task"]["positive"]))
        task = replace(task, other_loss=str(facts["task"].get("other_loss", "")))
        if units := facts["task"].get("units"):
            task = replace(task, units=(float(units[0]), float(units[1])))
        categories = {int(column): tuple(values) for column, values in facts.get("categories", {}).items()}
        reading = {key: _with_tuples(each) for key, each in facts.get("reading", {}).items()}
        facts = facts | {key: _with_tuples(facts[key]) for key in _STUDY_FIELDS if key in facts}
        names = facts["names"] and tuple(facts["names"])
        facts = facts | {"names": names, "task": task, "categories": categories, "reading": ReadOptions(**reading)}
        return cls(**facts)

    @property
    def columns(self) -> int:
        """The number of a table's feature columns."""
        return self.width - expanded_width(0, self.indicated) - len(self.site_terms)

    @property
    def indicated(self) -> Categories:
        """The values of each text column that have a feature."""
        return {column: values[column in self.references :] for column, values in self.categories.items()}

    @property
    def site_terms(self) -> tuple[str, ...]:
        return self.sites[self.has_reference_site :]

    def features(self) -> NDArray[Any]:
        """The columns' names or, where they have none, their indices. An indicator is called `column=value`."""
        indices = np.arange(self.first_index, self.first_index + self.columns)
        if not (self.categories or self.sites):
            return np.array(self.names) if self.names else indices
        endings = {column: [f"={value}" for value in values] for column, values in self.indicated.items()}
        names = self.names or tuple(map(str, indices))
        terms = [name + end for column, name in enumerate(names) for end in endings.get(column, [""])]
        return np.array([*terms, *(f"{SITE_COLUMN}={site}" for site in self.site_terms)])

    def dimension(self, intercept: bool) -> int:
        return self.task.outputs * (self.width + intercept)

    def align(self, table: Table) -> Matrix:
        """The table's features in the agreed columns. LIBSVM indices outside them are left out."""
        features, own = table.features, table.categories
        if self.origin == "libsvm":
            features = features[:, self.first_index :]
            features.resize((len(table), self.columns))
        elif self.names and table.names and table.names != self.names:
            position = {name.casefold(): column for column, name in enumerate(table.names)}
            order = [position[name.casefold()] for name in self.names]
            features, own = features[:, order], {new: own[old] for new, old in enumerate(order) if old in own}
        # The first release's server passes over a site's text values, and their codes would be trained on as numbers.
        if own.keys() - self.categories.keys():
            raise InputError("the server knows no text columns; upgrade proxfed there, or put them in data.drop")
        return self.encode(features, own, table.sites)

    def encode(self, columns: Matrix, own: Categories, sites: Ints | None) -> Matrix:
        """The features of rows whose columns are the agreed ones, with their text coded by `own`."""
        features: Matrix = with_indicators(columns, own, self.indicated) if self.categories else columns
        if self.site_terms:
            assert sites is not None
            features = _with_sites(features, sites - self.has_reference_site, len(self.site_terms))
        return features.sorted_indices() if sparse.issparse(features) else np.ascontiguousarray(features)


def _with_sites(features: Matrix, terms: Ints, count: int) -> Matrix:
    """`terms` has the place of each row's site among the `count` new columns, or a negative number."""
    rows = np.flatnonzero(terms >= 0)
    indicators = sparse.csr_array((np.ones(len(rows)), (rows, terms[rows])), shape=(len(terms), count))
    if sparse.issparse(features):
        return sparse.csr_array(sparse.hstack([features, indicators], format="csr"))
    if len(terms) * (features.shape[1] + count) > MOST_CELLS:
        raise InputError(
            f"model.site_effects: with {count:,} more columns, the rows pass {MOST_CELLS:,} cells; remove it"
        )
    return np.hstack([features, indicators.toarray()])


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def agree(described: Mapping[str, Description], loss: str, positive: Sequence[Any], options: ReadOptions) -> Schema:
    """The schema of these clients, by name. Columns follow the first."""
    (first_name, first), descriptions = next(iter(described.items())), list(described.values())
    for name, other in described.items():
        refuse_mismatch(name, other, first_name, first)
    for name in first.absent:
        if all(name in each.absent for each in descriptions):
            raise InputError(f"data.drop: no site has a column {name!r}; {suggestion(name, first.names or ())}")
    if older := [name for name, each in described.items() if not each.folds_labels]:
        labels = (label for each in descriptions for label in each.labels or ())
        refuse_near_twins(labels, f"spell them alike, or upgrade proxfed at {listing(older)}")
    if options.classes:
        task = settle_task([options.classes], isinstance(options.classes[0], str), loss, positive, are_declared=True)
    else:
        task = settle_task([each.labels for each in descriptions], first.text_labels, loss, positive)
        refuse_quantities(task, sum(each.rows for each in descriptions))
    if first.origin != "libsvm":
        origin = "table" if any(each.origin == "table" for each in descriptions) else first.origin
        categories = pooled_categories(described, options.declared_levels(first.names))
        reading = replace(options, format=None, features=None, missing="error", classes=(), tolerant=False)
        features = expanded_width(first.width, categories)
        return Schema(origin, features, first.names, 0, task, categories, reading, first.label_column)
    width = options.features
    first_index = 0 if any(each.uses_index_zero for each in descriptions) else 1
    needed = max(each.width for each in descriptions) - first_index
    if width is not None and width < needed:
        raise InputError(f"data.features: the indices start at {first_index}, so the data has {needed}, not {width}")
    if not (width or needed):
        raise InputError("data: no row has a feature; check the file")
    return Schema(first.origin, width or needed, None, first_index, task)


def refuse_mismatch(name: str, other: Description, first_name: str, first: Description) -> None:
    """Raise InputError unless the two tables can feed one model."""
    if (other.origin == "libsvm") != (first.origin == "libsvm"):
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
    refuse_other_kinds({first_name: first, name: other})
