"""Rows below the header that are no data: further names or units at the top, and totals or means at the end."""

import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from proxfed.arrays import Floats
from proxfed.data.readers.cells import is_text
from proxfed.data.readers.column import Column
from proxfed.data.readers.grid import Grid
from proxfed.data.readers.records import DelimitedRow
from proxfed.data.readers.rows import RowGrid, caption_key
from proxfed.decoding import quoted
from proxfed.errors import InputError

_SUMMARY = re.compile(
    r"((grand|sub|column) ?)?(totals?|sum|mean|average|avg|median)|st(andar)?d\.? ?(dev(iation)?|error)|stdev|"
    r"(gesamt)?summe|(ins)?gesamt|mittelwert|durchschnitt|moyenne|somme|totale|totaal|gemiddelde|promedio|suma|"
    "\u0438\u0442\u043e\u0433\u043e|\u5408\u8a08|\u5408\u8ba1|\u603b\u8ba1|\u5e73\u5747"
)
# These may as well be a name or a state, so they count only beside another sign.
_MAYBE_SUMMARY = re.compile(r"sd|s\.d|sem?|std|var(iance)?|min(imum)?|max(imum)?|n|count|range|iqr|[0-9]+%|.cart.type")
# A mean is believed if so good a match has at most this chance.
_CHANCE = 1e-4
_MANY = 8
_MOST_COLUMNS_CHECKED = 20


class OddRow(NamedTuple):
    # Among the rows that were read.
    row: int
    # The text that it starts with; empty if that is a number.
    caption: str
    error: InputError
    # It has a name of its own for every column, so the user must say which row is the header.
    may_be_the_header: bool = False


def further_headings(grid: Grid, columns: Sequence[Column]) -> list[OddRow]:
    """Those that would put a word into these columns."""
    if not isinstance(grid, RowGrid):
        return []
    found = []
    for place, row in enumerate(grid.headings):
        if any(not column.missing[place] for column in columns):
            caption, names = grid.caption(row)[1], set(map(str.strip, row.cells)) - {""}
            is_whole = len(names) >= grid.width - len(grid.fillers)
            remedy = f"to leave it out, add {quoted(caption)} to data.skip_rows"
            remedy += f"; to take it as the header, set data.header: {row.line}" * is_whole
            problem = f"this looks like a second header or a row of units; {remedy}; if it is data, move it down"
            found.append(OddRow(place, caption, grid.locator.error(row.line, problem), is_whole))
    return found


def summary_rows(grid: Grid, columns: Sequence[Column], of_values: Collection[int] = ()) -> list[OddRow]:
    """In the columns at the positions `of_values`, a word such as Total proves nothing."""
    if not isinstance(grid, RowGrid) or not grid.last_rows:
        return []
    last, count = list(grid.last_rows), len(columns[0].missing)
    numbers = [column.numbers_or_nan() for column in columns if column.kind == "numbers"]
    found = _computed(grid, numbers, last) if numbers else set()
    captions = [grid.caption(row) for row in last]
    keys = ["" if column in of_values else caption_key(caption) for column, caption in captions]
    start = len(last)
    while start and (start - 1 in found or _may_close_a_table(last[start - 1], keys[start - 1])):
        start -= 1
    named = [
        place
        for place in range(start, len(last))
        if (_SUMMARY.fullmatch(keys[place]) or _MAYBE_SUMMARY.fullmatch(keys[place])) and grid.is_once(*captions[place])
    ]
    if len(named) > 1 or any(place >= start for place in found) or any(_SUMMARY.fullmatch(keys[at]) for at in named):
        found.update(named)
    return [_summary_row(grid, last[place], count - len(last) + place) for place in sorted(found)]


def _may_close_a_table(row: DelimitedRow, key: str) -> bool:
    is_note = sum(bool(cell.strip()) for cell in row.cells) <= 1
    return is_note or bool(_SUMMARY.fullmatch(key) or _MAYBE_SUMMARY.fullmatch(key))


def _summary_row(grid: RowGrid, row: DelimitedRow, place: int) -> OddRow:
    column, caption = grid.caption(row)
    if not (is_text(caption) and grid.is_once(column, caption)):
        problem = "this looks like a row of totals, since it sums up the rows above"
        remedy = "delete it, or start it with a word such as Total and add that to data.skip_rows"
        return OddRow(place, "", grid.locator.error(row.line, f"{problem}; {remedy}"))
    # Without what differs from site to site, as in Total (n=22).
    word = re.split(r"[:(]", caption)[0].strip() or caption
    remedy = f"add {quoted(word)} to data.skip_rows; if it is data, move it up"
    return OddRow(place, word, grid.error(row.line, column, f"{quoted(caption)} looks like a row of totals; {remedy}"))


@np.errstate(all="ignore")
def _computed(grid: RowGrid, columns: Sequence[Floats], last: Sequence[DelimitedRow]) -> set[int]:
    """The places among the last rows of those that hold the sums or the means of all rows above them."""
    ends = np.array([values[-len(last) :] for values in columns]).T
    sums, counts = np.array([_sum_and_count(values[: -len(last)]) for values in columns]).T
    rounding, found = _rounding(ends), set()
    for place, (row, cells) in enumerate(zip(last, ends, strict=True)):
        filled = ~np.isnan(cells) & (cells != 0)
        are_sums, are_means = (filled & (abs(cells - each) <= rounding[place]) for each in (sums, sums / counts))
        above = [values[: len(values) - len(last) + place] for values in columns]
        if 2 * are_sums.sum() >= filled.sum() > 0:
            matched = np.flatnonzero(are_sums)[:_MOST_COLUMNS_CHECKED]
            terms = [_terms_of_sum(above[column], cells[column]) for column in matched]
            if max(terms) >= _MANY or sum(each > 2 for each in terms) > 1:
                found.add(place)
        # A row whose gaps were filled with means still has its label, or other words.
        if are_means.sum() == filled.sum() > 1 and sum(map(is_text, row.cells)) <= 1:
            matched = np.flatnonzero(are_means)[:_MOST_COLUMNS_CHECKED]
            chance = math.prod(_chance_of_mean(above[column], rounding[place, column]) for column in matched)
            words = [(column, cell) for column, cell in enumerate(row.cells) if is_text(cell)]
            if chance <= _CHANCE and all(grid.is_once(*word) for word in words):
                found.add(place)
        sums, counts = sums + np.nan_to_num(cells), counts + ~np.isnan(cells)
    return found


def _sum_and_count(values: Floats) -> tuple[float, int]:
    if math.isnan(total := float(values.sum())):
        present = ~np.isnan(values)
        return float(values.sum(where=present)), int(np.count_nonzero(present))
    return total, len(values)


def _rounding(values: Floats) -> Floats:
    """Half a unit of each value's last digit."""
    rounding = 1e-6 * abs(values)
    for digits in range(6, -1, -1):
        rounding[np.round(values, digits) == values] = 0.5001 * 10.0**-digits
    return rounding


def _terms_of_sum(above: Floats, total: float) -> int:
    """None if the total is a value like the others, which terms of both signs can add up to by chance."""
    terms = abs(above[~np.isnan(above) & (above != 0)])
    return len(terms) if len(terms) and abs(total) > terms.max() else 0


def _chance_of_mean(above: Floats, rounding: float) -> float:
    """The centre of a designed experiment is the mean of its few levels."""
    values = above[~np.isnan(above)]
    return min(1.0, float(rounding / values.std())) if len(np.unique(values)) >= _MANY else 1.0
