"""A run's tables by site, as the cells of the page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from proxfed.data.sites.table import ColumnSummary, SiteTable
from proxfed.report.comparison.results import Results
from proxfed.report.site_file import MOST_SITES, StoredSiteTables
from proxfed.report.stored import StoredRun, Summary, read_site_file
from proxfed.report.tables import fit_texts

_ALL = "all sites"
_MOST_RUNS = 4


class Row(NamedTuple):
    title: str
    cells: list[str]
    # It belongs to the row above, as a level does to its category.
    is_detail: bool = False


@dataclass(frozen=True)
class PageTable:
    caption: str
    headings: list[str]
    rows: list[Row]
    note: str


def first_runs(results: Results) -> list[tuple[str, StoredRun]]:
    """With their labels. The runs of a comparison share their data, so the best stands for all."""
    ended = [(series.label, run) for series in results.ranked for run in series.runs[:1] if run.summary]
    return ended[: 1 if results.is_contest else _MOST_RUNS]


def site_tables(results: Results) -> Iterator[PageTable]:
    for label, run in first_runs(results):
        assert run.summary
        whose = f" of {label}" * (len(results.series) > 1)
        if (stored := read_site_file(run.folder)).pooled:
            yield _columns_table(f"The columns{whose}", stored, stored.pooled, run.summary.clients)
        if run.summary.sites or fit_texts(run.summary.model_dump()):
            yield _figures_table(f"The final model{whose}", run.summary)


def _columns_table(caption: str, stored: StoredSiteTables, pooled: SiteTable, clients: int) -> PageTable:
    tables = [pooled, *stored.sites.values()]
    rows = [Row("rows", [_count(table.rows) for table in tables])]
    if any(table.left_out for table in tables):
        rows.append(Row("left out for a missing cell", [_count(table.left_out) for table in tables], True))
    if pooled.label:
        rows += _rows_of([table.label or ColumnSummary("", 0) for table in tables], " (label)")
    for summaries in zip(*(table.columns for table in tables), strict=False):
        rows += _rows_of(summaries)
    note = "Of the training rows, without their missing cells: mean (standard deviation), or count (share)."
    note += " The counts of missing cells include the rows that were left out." * bool(pooled.left_out)
    note += _first(len(stored.sites), clients, "sites") + _first(len(pooled.columns), stored.column_count, "columns")
    return PageTable(caption, ["column", _ALL, *stored.sites], rows, note)


def _rows_of(summaries: Sequence[ColumnSummary], remark: str = "") -> Iterator[Row]:
    pooled = summaries[0]
    if pooled.counts:
        yield Row(pooled.name + remark, [""] * len(summaries))
        for level in pooled.counts:
            yield Row(level, [_share(each.counts.get(level, 0), each.present) for each in summaries], True)
        if sum(pooled.counts.values()) < (1 - 1e-6) * pooled.present:
            rest = [_share(each.present - sum(each.counts.values()), each.present) for each in summaries]
            yield Row("other levels", rest, True)
    elif all(each.holds_only(0, 1) for each in summaries):
        yield Row(f"{pooled.name} = 1{remark}", [_share(each.mean * each.present, each.present) for each in summaries])
    else:
        cells = [f"{_number(each.mean)} ({_number(each.deviation)})" if each.present else "-" for each in summaries]
        yield Row(pooled.name + remark, cells)
    if any(each.missing for each in summaries):
        yield Row("missing", [_count(each.missing) for each in summaries], True)


def _figures_table(caption: str, summary: Summary) -> PageTable:
    def total(name: str) -> float | None:
        return sum(own.get(name) or 0 for own in summary.sites.values()) or None

    together: Mapping[str, Any] = summary.model_dump() | {name: total(name) for name in ("rows", "test_rows")}
    shown = list(islice(summary.sites.items(), MOST_SITES)) if len(summary.sites) > 1 else []
    texts = [(name, fit_texts(figures)) for name, figures in [(_ALL, together), *shown]]
    titles = list(dict.fromkeys(title for _, own in sorted(texts, key=lambda each: -len(each[1])) for title in own))
    rows = [Row(name, [own.get(title, "-") for title in titles]) for name, own in texts]
    note = _first(len(shown), len(summary.sites), "sites; summary.json has all")
    return PageTable(caption, ["site", *titles], rows, note)


def _first(shown: int, count: int, things: str) -> str:
    return f" These are the first {shown:,} of {count:,} {things}." if 0 < shown < count else ""


def _share(count: float, among: float) -> str:
    return f"{_count(count)} ({count / among:.1%})" if among else "-"


def _count(count: float) -> str:
    return f"{abs(count):,.1f}".removesuffix(".0")


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
