"""The table of one site's columns, or of several sites' together."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from proxfed.data.schema.agreement import Description, Schema
from proxfed.data.schema.labels import shown
from proxfed.data.schema.scaling import Moments

_CODINGS = ((0, 1), (1, 2), (-1, 1))


@dataclass(frozen=True)
class ColumnSummary:
    """Of the cells that are not missing. With frequency weights, each counts by its weight."""

    name: str
    present: float
    missing: float = 0.0
    mean: float = 0.0
    # The sum of squared deviations from the mean.
    spread: float = 0.0
    # For a category, in place of those two: the cells of each level.
    counts: Mapping[str, float] = field(default_factory=dict)

    @property
    def deviation(self) -> float:
        """That of a sample. What is only the rounding of the mean counts as none."""
        deviation = math.sqrt(self.spread / (self.present - 1)) if self.present > 1 else 0.0
        return deviation if deviation > 1e-9 * abs(self.mean) else 0.0

    def holds_only(self, low: int, high: int) -> bool:
        """Values between these two have the largest spread for their mean exactly when none lies inside."""
        most = self.present * (self.mean - low) * (high - self.mean)
        return not self.counts and math.isclose(self.spread, most, rel_tol=1e-9, abs_tol=1e-9)

    @property
    def coding(self) -> tuple[int, int] | None:
        """Its two values, if it has both of a usual pair."""
        return next((pair for pair in _CODINGS if self.holds_only(*pair)), None) if self.deviation else None

    def joined(self, other: "ColumnSummary", sign: int = 1) -> "ColumnSummary":
        """With the other's cells added, or with a sign of -1 taken away."""
        added, missing = sign * other.present, self.missing + sign * other.missing
        counts = Counter(self.counts)
        counts.update({level: sign * count for level, count in other.counts.items()})
        if (present := self.present + added) < 1e-9 * self.present or not present:
            return ColumnSummary(self.name, 0.0, missing, counts=dict.fromkeys(counts, 0.0))
        gap = other.mean - self.mean
        spread = self.spread + sign * other.spread + gap**2 * self.present * added / present
        spread = spread if spread > 1e-12 * self.spread else 0.0
        return ColumnSummary(self.name, present, missing, self.mean + gap * added / present, spread, dict(counts))


@dataclass(frozen=True)
class SiteTable:
    rows: float
    columns: tuple[ColumnSummary, ...]
    # None if it was not told.
    label: ColumnSummary | None = None
    # The rows that a missing cell kept out of the training. Each column's `missing` has their cells too.
    left_out: int = 0

    def joined(self, other: "SiteTable", sign: int = 1) -> "SiteTable":
        columns = tuple(ours.joined(theirs, sign) for ours, theirs in zip(self.columns, other.columns, strict=True))
        label = self.label.joined(other.label, sign) if self.label and other.label else None
        return SiteTable(self.rows + sign * other.rows, columns, label, self.left_out + sign * other.left_out)


def pooled_table(schema: Schema, moments: Moments, rows: float) -> SiteTable:
    """From nothing but the moments of the model's columns, which may be those of any rows."""
    return SiteTable(rows, tuple(_columns(schema, moments, rows)))


def site_table(schema: Schema, moments: Moments, description: Description) -> SiteTable:
    table = pooled_table(schema, moments, description.total_weight)
    columns = table.columns
    if description.gaps:
        gaps = dict(zip(map(str.casefold, column_names(description)), description.gaps, strict=True))
        columns = tuple(replace(each, missing=each.missing + gaps[each.name.casefold()]) for each in columns)
    return SiteTable(table.rows, columns, _label(schema, description), description.left_out)


def column_names(table: Schema | Description) -> Sequence[str]:
    count = table.columns if isinstance(table, Schema) else table.width
    return table.names or [f"feature {column}" for column in range(count)]


def _columns(schema: Schema, moments: Moments, rows: float) -> Iterator[ColumnSummary]:
    place = 0
    for column, name in enumerate(column_names(schema)):
        levels = schema.categories.get(column, ())
        width = len(levels) - (column in schema.references) if levels else 1
        own, place = slice(place, place + width), place + width
        present = float(moments.present[own][0]) if width else rows
        summary = ColumnSummary(name, present, max(round(rows - present, 6), 0.0))
        if levels:
            counts = (moments.mean[own] * present).tolist()
            counts = [present - sum(counts), *counts][-len(levels) :]
            yield replace(summary, counts=dict(zip(levels, np.maximum(np.round(counts, 6), 0).tolist(), strict=True)))
        else:
            yield replace(summary, mean=float(moments.mean[own][0]), spread=float(moments.spread[own][0]))


def _label(schema: Schema, description: Description) -> ColumnSummary | None:
    task, told, rows = schema.task, description.label_summary, description.total_weight
    if not told:
        return None
    summary = ColumnSummary(schema.label_column.strip("'") or "label", rows)
    if not description.labels:
        return None if task.classes else replace(summary, mean=told[0], spread=rows * told[1] ** 2)
    targets = task.targets(np.array(description.labels))
    if not task.classes:
        mean = float(np.average(targets, weights=told))
        return replace(summary, mean=mean, spread=float(np.dot(told, (targets - mean) ** 2)))
    names = [label if isinstance(label, str) else shown(label) for label in task.classes]
    return replace(summary, counts={name: float(np.dot(told, targets == each)) for each, name in enumerate(names)})
