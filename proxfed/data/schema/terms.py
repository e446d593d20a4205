"""The terms of a study: which level of each category is its reference, and which sites have a term."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Ints
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.categories import MOST_CATEGORIES, clean, fold
from proxfed.data.table import SITE_COLUMN, ReadOptions, Table
from proxfed.decoding import quoted
from proxfed.errors import InputError, listing


def with_references(schema: Schema, has_constant: bool) -> Schema:
    """Each category loses the feature of its first level. Without a constant, the first category stands in for one."""
    references = tuple(sorted(schema.categories)[0 if has_constant else 1 :])
    return replace(schema, references=references, width=schema.width - len(references))


def with_sites(schema: Schema, sites: Sequence[str], has_constant: bool) -> Schema:
    """The first site has no term, unless the model has nothing else that could be its baseline."""
    if len(sites) > MOST_CATEGORIES:
        raise InputError(f"model.site_effects is for up to {MOST_CATEGORIES:,} clients, not {len(sites):,}; remove it")
    for name in schema.names or ():
        if name.casefold() == SITE_COLUMN:
            raise InputError(
                f"model.site_effects keeps the name {SITE_COLUMN!r} for its own terms; put the column {name!r} in "
                "data.drop if it names the site, or else rename it"
            )
    has_reference = has_constant or bool(schema.categories)
    width = schema.width + len(sites) - has_reference
    return replace(schema, sites=tuple(sites), has_reference_site=has_reference, width=width)


def site_column(options: ReadOptions) -> str | int:
    """The column in which a test file, or a file of new rows, names each row's site."""
    return SITE_COLUMN if options.by is None else options.by


def with_named_sites(test: Table, sites: Sequence[str], column: str | int) -> Table:
    """For the rows of a test file, whose `groups` were read from this column."""
    if test.groups is None:
        raise InputError(
            f"data.test: model.site_effects needs each row's site in a column {column!r}; add it, or give a fraction"
        )
    positions = site_positions(test.groups, sites)
    if (positions < 0).any():
        name = quoted(str(test.groups[positions.argmin()]))
        raise InputError(
            f"data.test: {name} in the column {column!r} is none of the sites {listing(sites)}; correct it"
        )
    return replace(test, sites=positions)


def site_positions(names: NDArray[np.str_], sites: Sequence[str]) -> Ints:
    """Of each name among the sites, in any letter case unless that tells two apart; -1 for an unknown one."""
    exact = {clean(site): position for position, site in enumerate(sites)}
    folded = {fold(site): position for position, site in enumerate(sites)}
    distinct, rows = np.unique(names, return_inverse=True)
    return np.array([exact.get(name, folded.get(fold(name), -1)) for name in distinct.tolist()], dtype=np.int64)[rows]
