"""Where a site's rows are so few that what it sends would describe single people."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from proxfed.config.site_policy import SitePolicy
from proxfed.data.schema.labels import distinct_labels, shown, unseen
from proxfed.data.table import Table
from proxfed.errors import listing

# Below this, a limit that the policy does not set gives a warning.
USUAL_LEAST_ROWS = 3


class Shortfall(NamedTuple):
    # The policy's key.
    rule: str
    problem: str


def shortfalls(table: Table, loss: str, positive: Sequence[Any], policy: SitePolicy) -> Iterator[Shortfall]:
    labels, classes = _label_counts(table, loss), {}
    if positive:
        # The model has two classes, but the label's own values leave the site too.
        hits = sum(count for label, count in labels.items() if len(unseen(positive, [label])) < len(positive))
        classes = {"the positive class": hits, "the negative class": sum(labels.values()) - hits}
    named = {f"the label {shown(label)}": count for label, count in labels.items()}
    categories = _category_counts(table) | (named if positive else {})
    for rule, counts in (("min_class_rows", classes or named), ("min_category_rows", categories)):
        least = getattr(policy, rule) or USUAL_LEAST_ROWS
        if rare := [f"{name} ({count})" for name, count in counts.items() if 0 < count < least]:
            yield Shortfall(rule, f"fewer than {least} rows have {listing(rare)}")


def too_many_parameters(rows: int, parameters: int, policy: SitePolicy) -> Iterator[Shortfall]:
    least = USUAL_LEAST_ROWS if policy.min_rows_per_parameter is None else policy.min_rows_per_parameter
    if rows < least * parameters:
        problem = f"{rows:,} rows are fewer than {least:g} for each of the model's {parameters:,} or more parameters"
        yield Shortfall("min_rows_per_parameter", problem)


def least_parameters(table: Table) -> int:
    """What the site's own rows show before the others are heard: a level may be a reference, and an index unused."""
    width = int(table.features.shape[1]) - (table.origin == "libsvm")
    return width + sum(max(len(levels) - 2, -1) for levels in table.categories.values())


def _label_counts(table: Table, loss: str) -> dict[Any, int]:
    """Empty unless they may be classes."""
    if loss == "poisson" or distinct_labels(table.labels, "logistic" if loss == "cox" else loss) is None:
        return {}
    labels, counts = np.unique(table.labels, return_counts=True)
    return dict(zip(labels.tolist(), counts.tolist(), strict=True))


def _category_counts(table: Table) -> dict[str, int]:
    """A numeric column with two values is a category too: its mean tells how many rows have each."""
    found = {}
    for column, cells in enumerate(() if sparse.issparse(table.features) else table.features.T):
        cells, levels = cells[~np.isnan(cells)], table.categories.get(column)
        if levels is None and not (len(cells) and np.all((cells == cells.min()) | (cells == cells.max()))):
            continue
        name = repr(table.names[column]) if table.names else f"feature {column} (from 0)"
        values, counts = np.unique(cells, return_counts=True)
        for value, count in zip(values.tolist(), counts.tolist(), strict=True):
            level = shown(value) if levels is None else repr(levels[int(value)]) if value >= 0 else "an unlisted level"
            found[f"{level} in {name}"] = count
    return found
