"""A comparison's table in the terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from proxfed.report import wording
from proxfed.report.standings import Standings
from proxfed.report.terminal import printable


def standings_table(standings: Standings) -> Group:
    """Two tables, so that each fits 80 columns."""
    work = _table(standings, wording.WORK, with_outcome=True)
    cost = _table(standings, [wording.error_column(standings), *wording.cost_columns(standings)], with_outcome=False)
    notes = [Text(printable(line)) for line in (*wording.legend(standings), *wording.setbacks(standings))]
    return Group(work, cost, *notes)


def _table(standings: Standings, columns: Sequence[wording.Column], with_outcome: bool) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("label", "result")[: 1 + with_outcome]:
        table.add_column(heading, overflow="fold")
    for column in columns:
        table.add_column(column.heading, justify="right", overflow="fold")
    for series in standings.ranked:
        words = (printable(series.label), wording.outcome(series, standings.target))[: 1 + with_outcome]
        cells = [column.cell(series) for column in columns]
        numbers = [Text.assemble(median, (f"\n{spread}" * bool(spread), "dim")) for median, spread in cells]
        table.add_row(*map(Text, words), *numbers)
    return table
