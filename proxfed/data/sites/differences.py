"""Differences between sites that point to another unit or coding, rather than to other patients."""

import math
from collections.abc import Iterator, Mapping

from proxfed.data.sites.table import ColumnSummary, SiteTable
from proxfed.errors import listing

_LEAST_CELLS = 10
_MOST_WARNINGS = 10
# A difference of so many standard errors is no chance, even among hundreds of columns and sites.
_CERTAIN = 4.0
_COMMON_LEVEL = 0.2

_SCALE = "check that the sites use the same unit"
_CODING = "code it alike at all sites"
_CONSTANT = "if that stands for a missing value, empty those cells or drop the column"


def warnings_for_site(name: str, own: SiteTable, pooled: SiteTable) -> list[str]:
    """For a site that knows only its own table, and that of all sites together."""
    found: list[str] = []
    for ours, all_sites in zip(own.columns, pooled.columns, strict=True):
        others = all_sites.joined(ours, -1)
        if not ours.present:
            found.append(_lacking(ours.name, [name]))
        elif remedy := _remedy(ours, others):
            found.append(_differing({name: ours}, "the other sites", others, remedy))
    return _first_few(found)


def warnings_across(sites: Mapping[str, SiteTable]) -> list[str]:
    """A column gets one of each kind, however many sites it concerns."""
    by_column = zip(*(table.columns for table in sites.values()), strict=True)
    return _first_few([warning for each in by_column for warning in _of_column(dict(zip(sites, each, strict=True)))])


def _of_column(sites: Mapping[str, ColumnSummary]) -> Iterator[str]:
    def largest(among: Mapping[str, object]) -> str:
        return max(among, key=lambda site: (bool(sites[site].deviation), sites[site].present))

    def unlike(reference: str) -> dict[str, str]:
        return {site: remedy for site, own in sites.items() if (remedy := _remedy(own, sites[reference]))}

    # One site is the yardstick, because a mixture of two units is so wide that nothing stands out from it.
    odd = unlike(usual := largest(sites))
    if lacking := [site for site, own in sites.items() if not own.present]:
        yield _lacking(sites[usual].name, lacking)
    if 2 * len(odd) > len(sites) - len(lacking) and (fewer := unlike(other := largest(odd))) and len(fewer) < len(odd):
        usual, odd = other, fewer
    for remedy in dict.fromkeys(odd.values()):
        yield _differing({site: sites[site] for site in odd if odd[site] == remedy}, repr(usual), sites[usual], remedy)


def _remedy(own: ColumnSummary, usual: ColumnSummary) -> str:
    """Empty if the two could be the same measurement."""
    if min(own.present, usual.present) < _LEAST_CELLS:
        return ""
    if own.counts:
        return _CODING if _has_other_levels(own, usual) and _has_other_levels(usual, own) else ""
    if usual.coding and (own.coding or not own.deviation):
        return "" if own.holds_only(*usual.coding) else _CODING
    if own.deviation and usual.deviation:
        return _SCALE if _differ_in_scale(own, usual) else ""
    # At most a fifth of any column's values lie this far to one side of its mean (Cantelli's inequality).
    is_far = abs(own.mean - usual.mean) > 2 * usual.deviation > 0
    # Any other constant may describe the site, as its year or its number of beds does.
    is_a_mark = own.mean <= 0 or round(own.mean, 6) in (9, 99, 999, 9999)
    return _CONSTANT if is_far and is_a_mark else ""


def _has_other_levels(own: ColumnSummary, other: ColumnSummary) -> bool:
    """A column with one level at a site, such as its region, describes the site."""
    least = max(_COMMON_LEVEL, _LEAST_CELLS / 2 / min(own.present, other.present)) * own.present
    is_lacked = (count >= least and other.counts[level] < 1e-6 for level, count in own.counts.items())
    return sum(count > 1e-6 for count in own.counts.values()) > 1 and any(is_lacked)


def _differ_in_scale(a: ColumnSummary, b: ColumnSummary) -> bool:
    gap = abs(a.mean - b.mean)
    if _differ_by(2, a.mean, b.mean) and gap > 1.5 * (a.deviation + b.deviation):
        return True
    # One outlier can multiply a mean and a deviation, but it leaves the gap at about one standard error.
    is_certain = gap > _CERTAIN * math.sqrt(a.deviation**2 / a.present + b.deviation**2 / b.present)
    if is_certain and a.mean * b.mean > 0 and _differ_by(7, a.mean, b.mean) and _differ_by(7, a.deviation, b.deviation):
        return True
    return _differ_by(50, a.deviation, b.deviation)


def _differ_by(factor: float, a: float, b: float) -> bool:
    return a * b < 0 or max(abs(a), abs(b)) >= factor * min(abs(a), abs(b))


def _lacking(column: str, sites: list[str]) -> str:
    remedy = "so it is filled with the other sites' mean; supply it, or add it to data.drop"
    return f"{column!r} is missing in every row at {listing(map(repr, sites))}, {remedy}"


def _differing(odd: Mapping[str, ColumnSummary], elsewhere: str, usual: ColumnSummary, remedy: str) -> str:
    here = listing((f"{_in_words(own)} at {site!r}" for site, own in odd.items()), 3)
    return f"{usual.name!r} {here}, but {_in_words(usual)} at {elsewhere}; {remedy}"


def _in_words(column: ColumnSummary) -> str:
    if column.counts:
        return f"is {listing((repr(level) for level, count in column.counts.items() if count > 1e-6), 4)}"
    if column.coding:
        return "is {} or {}".format(*column.coding)
    if column.deviation:
        return f"has mean {column.mean:.4g} (deviation {column.deviation:.3g})"
    return f"is always {column.mean:.6g}"


def _first_few(warnings: list[str]) -> list[str]:
    rest = [f"{len(warnings) - _MOST_WARNINGS:,} more columns differ so between the sites"]
    return warnings if len(warnings) <= _MOST_WARNINGS + 1 else warnings[:_MOST_WARNINGS] + rest
