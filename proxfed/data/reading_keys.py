"""The keys for reading that a look at the files leaves no doubt about."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from proxfed.data.profiles import FileProfile, Profile, by_column
from proxfed.data.readers.cells import is_missing, is_number
from proxfed.data.readers.guesses import is_na_among_codes, twins
from proxfed.data.schema.categories import clean
from proxfed.data.table import ReadOptions

# A dash is not among them, since accounts write it for zero.
_MARK = re.compile(
    r"\.+|\.[a-z]|[-+]?inf(inity)?|#[a-z/0]+[!?]|missing|unknown|n\.a\.?|not available|<na>|\\n|\(null\)", re.IGNORECASE
)
_REGIONS = {"EU", "EMEA", "APAC", "LATAM"}
# A slip of the finger is rarer than this, among the spellings of its value.
_LEAST_SHARE = 0.1


def with_rows_settled(options: ReadOptions, files: Sequence[FileProfile], label_is_named: bool) -> ReadOptions:
    """Raises for a row that is no data, unless it is plain that it can be skipped."""
    odd_rows = [odd for file in files for odd in file.odd_rows]
    for odd in odd_rows:
        if not odd.caption or (odd.may_be_the_header and not label_is_named):
            raise odd.error
    options = replace(options, skip_rows=tuple(dict.fromkeys((*options.skip_rows, *(odd.caption for odd in odd_rows)))))
    # A row that was turned into a comment would go on as the others start, with a word.
    commented = [cell for file in files for cell in file.commented]
    return replace(options, comments=False) if commented and all(is_number(cell[1:]) for cell in commented) else options


def with_types_settled(options: ReadOptions, files: Sequence[FileProfile]) -> ReadOptions:
    marks, categories = dict(options.missing_marks), dict(options.categories)
    for name, profiles in by_column(files).items():
        if isinstance(name, int):
            continue
        counts: Counter[str] = Counter()
        for profile in profiles:
            counts.update(profile.words)
        if (
            not any(profile.has_listed_marks for profile in profiles)
            and (found := _marks(profiles, counts)) is not None
        ):
            marks[name] = found
        elif not profiles[0].is_declared and _are_levels(profiles, counts):
            categories[name] = ()
    return replace(options, missing_marks=tuple(marks.items()), categories=tuple(categories.items()))


def _marks(profiles: list[Profile], counts: Counter[str]) -> tuple[str, ...] | None:
    words = sorted({clean(word) for word in counts if not is_missing(word)})
    if words and any(profile.has_numbers for profile in profiles) and all(map(_MARK.fullmatch, words)):
        # The usual ones too, for a site whose column has nothing else.
        return tuple(sorted(set(map(clean, counts)) - {""}))
    # A format with types has a missing cell of its own.
    is_a_value = not _REGIONS.isdisjoint(words) or all(profile.has_types for profile in profiles)
    return () if is_a_value and is_na_among_codes(counts) else None


def _are_levels(profiles: list[Profile], counts: Counter[str]) -> bool:
    if any(profile.why_unusable for profile in profiles):
        return False
    if any(profile.has_codes for profile in profiles):
        return True
    rows: Counter[str] = Counter()
    for word, count in counts.items():
        rows[clean(word).rstrip(". ")] += count
    groups = [[rows[spelling] for spelling in group] for group in twins(counts)]
    return bool(groups) and all(min(group) >= _LEAST_SHARE * sum(group) for group in groups)
