"""Warnings of other units and codings: they come when they should, and ordinary hospitals cause none."""

from functools import reduce

import numpy as np
import pytest

from proxfed.data.sites.differences import warnings_across, warnings_for_site
from proxfed.data.sites.outcomes import outcome_warning
from proxfed.data.sites.table import ColumnSummary, SiteTable


def summary(cells):
    cells = np.asarray(cells)
    if cells.dtype.kind == "U":
        return ColumnSummary("x", len(cells), counts={each: int(np.sum(cells == each)) for each in "abcd"})
    known = cells[~np.isnan(cells)]
    mean = known.mean() if len(known) else 0.0
    return ColumnSummary("x", len(known), len(cells) - len(known), mean, np.sum((known - mean) ** 2))


def tables(*sites):
    return {f"s{number}": SiteTable(len(cells), (summary(cells),)) for number, cells in enumerate(sites)}


def usual(kind, rng, rows=100):
    """One hospital's column, with a case mix of its own."""
    share = rng.uniform(0.02, 0.98)
    return {
        "age": lambda: rng.normal(rng.uniform(40, 75), rng.uniform(6, 16), rows),
        "weight": lambda: rng.normal(rng.uniform(68, 85), 14, rows),
        "creatinine": lambda: rng.lognormal(rng.normal(0, 0.1), 0.3, rows),
        "troponin": lambda: rng.lognormal(rng.normal(0, 0.3), 1.2, rows),
        "change": lambda: rng.normal(rng.normal(0, 0.3), rng.uniform(0.7, 2), rows),
        "year": lambda: rng.integers(2005, 2020) + rng.integers(0, rng.integers(1, 4), rows),
        "beds": lambda: np.full(rows, rng.integers(50, 2000) / 10),
        "sex": lambda: (rng.random(rows) < share) * 1,
        "operations": lambda: rng.poisson(rng.uniform(0.02, 1), rows),
        "ward": lambda: rng.choice(list("abcd"), rows, p=rng.dirichlet([3] * 4)),
        "region": lambda: np.full(rows, rng.choice(list("abcd"))),
    }[kind]()


KINDS = "age weight creatinine troponin change year beds sex operations ward region"


@pytest.mark.parametrize("kind", KINDS.split())
def test_ordinary_hospitals_raise_no_alarm(kind):
    rng = np.random.default_rng(0)
    for _ in range(60):
        sites = tables(*(usual(kind, rng, rows) for rows in rng.integers(15, 400, 5)))
        pooled = reduce(SiteTable.joined, sites.values())
        assert warnings_across(sites) == warnings_for_site("s0", sites["s0"], pooled) == []


@pytest.mark.parametrize(
    ("kind", "change", "remedy"),
    [
        ("creatinine", lambda cells: cells * 88.4, "same unit"),
        ("creatinine", lambda cells: cells / 10, "same unit"),
        ("troponin", lambda cells: cells * 1000, "same unit"),
        ("change", lambda cells: cells * 1000, "same unit"),
        ("age", lambda cells: cells * 12, "same unit"),
        ("weight", lambda cells: cells * 0, "stands for a missing value"),
        ("weight", lambda cells: cells * np.nan, "missing in every row"),
        ("sex", lambda cells: cells + 1, "code it alike"),
        ("sex", lambda cells: 2 * cells - 1, "code it alike"),
    ],
)
def test_the_odd_site_is_named_even_if_it_is_the_largest(kind, change, remedy):
    rng = np.random.default_rng(1)
    sites = tables(usual(kind, rng), change(usual(kind, rng, 150)), usual(kind, rng), usual(kind, rng))
    own = warnings_for_site("s1", sites["s1"], reduce(SiteTable.joined, sites.values()))
    for (warning,) in (warnings_across(sites), own):
        assert remedy in warning
        assert [site for site in sites if site in warning.split(", but")[0]] == ["s1"]


def test_other_words_for_the_same_levels():
    (warning,) = warnings_across(tables(list("ab" * 30), list("ab" * 20), list("cd" * 20)))
    assert warning.startswith("'x' is 'c', 'd' at 's2', but is 'a', 'b' at 's0'")


def test_two_against_two_and_many_columns_make_a_few_warnings():
    rng = np.random.default_rng(2)
    sites = tables(*(usual("creatinine", rng) * unit for unit in (1, 88, 1, 88)))
    assert len(warnings_across(sites)) == 1
    wide = warnings_across({name: SiteTable(100, table.columns * 500) for name, table in sites.items()})
    assert (len(wide), wide[-1][:8]) == (11, "490 more")


def test_tables_are_joined_and_parted_like_their_rows():
    a, b = np.random.default_rng(3).normal([[1e6], [1e6 + 5]], 2, (2, 50))
    both = summary(a).joined(summary(b))
    assert (both.mean, both.deviation) == pytest.approx((np.mean([a, b]), np.std([a, b], ddof=1)))
    assert both.joined(summary(b), -1).deviation == pytest.approx(a.std(ddof=1))


@pytest.mark.parametrize(
    ("sites", "is_strong"),
    [
        (["a" * 90 + "b" * 10, "a" * 40 + "b" * 60], True),
        (["a" * 6000 + "b" * 4000, "a" * 5000 + "b" * 5000], False),
        (["a" * 5, "abbbb"], False),
        (["a" * 5000 + "b", "a" * 20 + "b"], False),
        ([np.arange(100.0), np.arange(100.0) + 40], True),
        ([np.arange(9000.0), np.arange(9000.0) + 900], False),
    ],
)
def test_a_label_must_differ_both_strongly_and_surely(sites, is_strong):
    labels = {str(number): summary(list(cells)) for number, cells in enumerate(sites)}
    assert bool(outcome_warning(labels, reduce(ColumnSummary.joined, labels.values()), False)) == is_strong
