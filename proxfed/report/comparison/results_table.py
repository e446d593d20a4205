"""A comparison's table in the terminal."""

from collections.abc import Sequence
from itertools import chain

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from proxfed.report.comparison import wording
from proxfed.report.comparison.results import Results
from proxfed.report.terminal import printable

_WIDEST_WORDS = 24
_GAP = 2

# A column's heading, and its cells.
Cells = list[Text]


def results_table(results: Results, width: int) -> Group:
    """Cut into as many tables as it takes to fit the width, for a number that is folded cannot be read."""
    ranked = results.ranked
    labels = [Text("label"), *(Text(printable(series.label)) for series in ranked)]
    outcomes = [Text("result"), *(Text(wording.outcome(series, results.target)) for series in ranked)]
    cells = [outcomes, *(_numbers(column, results) for column in wording.columns(results))]
    parts: list[list[Cells]] = []
    # Neighbours such as up and down stay together.
    for pair in (cells[start : start + 2] for start in range(0, len(cells), 2)):
        if parts and sum(_width(each) + _GAP for each in (labels, *parts[-1], *pair)) <= width:
            parts[-1] += pair
        else:
            parts.append(pair)
    notes = [Text(printable(line)) for line in chain(wording.legend(results), wording.setbacks(results))]
    return Group(*(_table([labels, *part]) for part in parts), *notes)


def _numbers(column: wording.ResultColumn, results: Results) -> Cells:
    cells = [Text(column.heading, justify="right")]
    for median, spread in map(column.cell, results.ranked):
        cells.append(Text.assemble(median, (f"\n{spread}" * bool(spread), "dim"), justify="right"))
    return cells


def _width(cells: Cells) -> int:
    return min(max(line.cell_len for cell in cells for line in cell.split()), _WIDEST_WORDS)


def _table(columns: Sequence[Cells]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for cells in columns:
        table.add_column(cells[0], overflow="fold", max_width=_WIDEST_WORDS)
    for row in zip(*(cells[1:] for cells in columns), strict=True):
        table.add_row(*row)
    return table
