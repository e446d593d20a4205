"""Whether the label differs so much between sites that a model without site effects may be confounded."""

import math
from collections.abc import Mapping

from proxfed.data.sites.table import ColumnSummary

# In standard errors, between one site and all the others.
_CERTAIN = 4.0
_STRONG_ODDS_RATIO = 3.0
_STRONG_RATE_RATIO = 2.0
_STRONG_DEVIATIONS = 0.8


def outcome_warning(labels: Mapping[str, ColumnSummary], pooled: ColumnSummary, are_counts: bool) -> str | None:
    pairs = {site: (own, pooled.joined(own, -1)) for site, own in labels.items()}
    pairs = {site: pair for site, pair in pairs.items() if min(each.present for each in pair) > 1}
    for level in reversed(list(pooled.counts)):
        if any(_shares_differ(level, *pair) for pair in pairs.values()):
            shares = {site: own.counts[level] / own.present for site, own in labels.items()}
            return _warning(f"the share of {level!r}", shares, ".1%")
    if not pooled.counts and any(_means_differ(*pair, are_counts) for pair in pairs.values()):
        return _warning("its mean", {site: own.mean for site, own in labels.items()}, ".4g")
    return None


def _shares_differ(level: str, own: ColumnSummary, others: ColumnSummary) -> bool:
    # Half a row in each cell keeps the odds finite.
    odds = [(each.counts[level] + 0.5) / (each.present - each.counts[level] + 0.5) for each in (own, others)]
    share = (own.counts[level] + others.counts[level]) / (own.present + others.present)
    gap = abs(own.counts[level] / own.present - others.counts[level] / others.present)
    error = math.sqrt(max(share * (1 - share), 0) * (1 / own.present + 1 / others.present))
    # The correction for continuity keeps one rare event at a small site from seeming certain.
    return max(odds) >= _STRONG_ODDS_RATIO * min(odds) and gap - 1 / min(own.present, others.present) > _CERTAIN * error


def _means_differ(own: ColumnSummary, others: ColumnSummary, are_counts: bool) -> bool:
    gap, deviation = (
        abs(own.mean - others.mean),
        math.sqrt((own.spread + others.spread) / (own.present + others.present)),
    )
    is_strong = gap > _STRONG_DEVIATIONS * deviation or (
        are_counts and max(own.mean, others.mean) > _STRONG_RATE_RATIO * min(own.mean, others.mean)
    )
    error = max(deviation, own.deviation) * math.sqrt(1 / own.present + 1 / others.present)
    return is_strong and gap > _CERTAIN * error


def _warning(subject: str, values: Mapping[str, float], form: str) -> str:
    low, high = (
        f"{values[site]:{form}} at {site!r}" for site in (f(values, key=values.__getitem__) for f in (min, max))
    )
    return (
        f"the label differs strongly between sites: {subject} goes from {low} to {high}, and a column that differs "
        "too may get the credit; model.site_effects: true gives each site its own intercept"
    )
