"""The limit on cells, for all the clients of one process together."""

from collections.abc import Sequence

from scipy import sparse

from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.categories import MOST_CELLS
from proxfed.data.table import Table
from proxfed.errors import InputError


def refuse_too_many_cells(tables: Sequence[Table], schema: Schema) -> None:
    """Before any indicator column is made. Rows without such columns are in memory already, and grow no more."""
    rows = sum(len(table) for table in tables if not sparse.issparse(table.features))
    # A single table is refused where its columns are made.
    if len(tables) > 1 and (schema.categories or schema.site_terms) and rows * schema.width > MOST_CELLS:
        size = f"the {rows:,} rows of the {len(tables):,} clients in one process have {schema.width:,} columns"
        remedy = "put the text columns with the most values in data.drop, or raise runtime.workers"
        raise InputError(f"with their indicators, {size}, which passes the limit of {MOST_CELLS:,} cells; {remedy}")
