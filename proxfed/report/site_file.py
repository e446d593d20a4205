"""sites.json of a run folder: the table of the sites' columns, and the calibration of the final model."""

from dataclasses import replace
from itertools import islice

from pydantic import BaseModel

from proxfed.data.sites.table import ColumnSummary, SiteTable
from proxfed.events import Assessment, Prepared
from proxfed.models.calibration import RiskGroup

NAME = "sites.json"
FORMAT = 1
MOST_SITES = 20
_MOST_COLUMNS = 100
_MOST_LEVELS = 12


class StoredSiteTables(BaseModel):
    format: int = FORMAT
    pooled: SiteTable | None = None
    sites: dict[str, SiteTable] = {}
    # Before they were cut to a size that can be read.
    column_count: int = 0
    # For the training rows and the test rows.
    calibration: dict[str, list[RiskGroup]] = {}


def content_of(prepared: Prepared, assessment: Assessment) -> bytes | None:
    """None if there is nothing to store."""
    content = StoredSiteTables(calibration=assessment.calibration)
    if pooled := prepared.pooled_table:
        content.pooled, content.column_count = _shortened(pooled, pooled), len(pooled.columns)
        content.sites = {
            name: _shortened(own, pooled) for name, own in islice(prepared.site_tables.items(), MOST_SITES)
        }
    return content.model_dump_json().encode() + b"\n" if pooled or content.calibration else None


def _shortened(table: SiteTable, pooled: SiteTable) -> SiteTable:
    columns = tuple(map(_most_frequent, table.columns[:_MOST_COLUMNS], pooled.columns))
    return replace(
        table, columns=columns, label=table.label and _most_frequent(table.label, pooled.label or table.label)
    )


def _most_frequent(column: ColumnSummary, pooled: ColumnSummary) -> ColumnSummary:
    kept = set(sorted(pooled.counts, key=lambda level: -pooled.counts[level])[:_MOST_LEVELS])
    return replace(column, counts={level: count for level, count in column.counts.items() if level in kept})
