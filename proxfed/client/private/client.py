"""A client whose rows affect nothing that it sends but its releases. They cannot even make it fail."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from proxfed.aggregation.private.ledger import PrivacyRefusal
from proxfed.aggregation.private.release import Releases
from proxfed.aggregation.secure.keys import digest
from proxfed.arrays import Ints, Matrix, batch_size
from proxfed.checkpoint.shard_folder import ShardFolder, expand_home
from proxfed.client.client import Client, DataSource
from proxfed.client.error_attribution import AttributeErrors
from proxfed.client.private.answers import ClientAnswers, RowAnswers
from proxfed.data.readers.cell_by_cell import read_cell_by_cell
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.categories import expanded_width
from proxfed.data.schema.description import Description
from proxfed.data.table import Table
from proxfed.models.model_file import ModelLayout
from proxfed.models.private import PrivateObjective
from proxfed.models.queries import Query
from proxfed.protocol import messages as m
from proxfed.user_code import UserCode


class PrivateClient(Client):
    def __init__(
        self,
        position: int,
        source: DataSource,
        shards: ShardFolder | None,
        releases: Callable[[], Releases],
        view: Callable[[], bytes],
        warn: Callable[[str], None] | None,
    ) -> None:
        """`view` is its masks' digest of the set-up and the committed rounds. Only a site has an operator to `warn`."""
        super().__init__(position, source, shards)
        self._make_releases, self._view, self._warn = releases, view, warn

    def describe(self, request: m.Describe) -> Description:
        """The gate of secure sums keeps all but the columns from leaving."""
        self._options = options = request.options
        self._releases = self._make_releases()
        # Which rows are held out depends on their number, so one more row could change many.
        if request.test_fraction or options.weight or options.time or options.by is not None:
            raise PrivacyRefusal("differential privacy takes no test fraction, and no weight, time or `by` column")
        if not (self._warn and isinstance(self._source, Path)):
            # Under `proxfed run` the files are the user's own, who is better served by an error.
            return super().describe(request)
        table = read_cell_by_cell(expand_home(self._source), replace(options, purpose="site"), self._warn)
        self._train, self._test = table, None
        return Description(
            rows=len(table),
            origin=table.origin,
            sparse=sparse.issparse(table.features),
            width=int(table.features.shape[1]),
            names=table.names,
            uses_index_zero=False,
            label_column=table.label_column,
            text_labels=table.labels.dtype.kind != "f",
            labels=None,
            digest=table.digest(),
            absent=table.absent,
        )

    def require_declared(self, schema: Schema) -> None:
        """A policy on the rows for each parameter would tell their number to a server that tries sizes of model."""
        options, table = self._options, self._train
        width = expanded_width(table.features.shape[1], options.declared_levels(table.names))
        is_as_wide = schema.width == (options.features if table.origin == "libsvm" else width)
        if not is_as_wide or len(schema.task.classes) != (2 if schema.task.positive else len(options.classes)):
            raise PrivacyRefusal("the server's model does not have the columns and classes that it has declared")

    def build(self, layout: ModelLayout, code: UserCode, request: m.Build) -> m.Curvature:
        assert layout.schema
        task, intercept = layout.schema.task, layout.weights < layout.dimension
        if layout.network or task.other_loss or request.batch_size:
            raise PrivacyRefusal("differential privacy takes only the logistic loss and least squares, on all rows")
        table = self._train.take(np.flatnonzero(task.knows(self._train.labels)))
        rows = _mapped(table, layout), np.asarray(task.targets(table.labels), np.float64), len(task.classes), intercept
        answers: RowAnswers | ClientAnswers
        if self._releases.plan.unit == "row":
            answers = RowAnswers(*rows, table.offsets)
        else:
            answers = ClientAnswers(*rows, request.l2, table.offsets)
        self.f = _Releasing(answers, self._releases, self._view, self.attribute_errors)
        return m.Curvature(0.0, 0.0, test_rows=0)


def _mapped(table: Table, layout: ModelLayout) -> Matrix:
    """A few rows at a time. The limit on a table's cells would else tell their number to a server that tries widths."""
    assert layout.schema
    size, blocks = batch_size(layout.schema.width), [sparse.csr_array((0, layout.schema.width))]
    size = max(len(table), 1) if sparse.issparse(table.features) else size
    for start in range(0, len(table), size):
        block = table.take(np.arange(start, min(start + size, len(table))))
        blocks.append(sparse.csr_array(layout.scaling.apply(layout.schema.align(block))))
    return sparse.vstack(blocks, format="csr")


class _Releasing(PrivateObjective):
    def __init__(
        self,
        answers: RowAnswers | ClientAnswers,
        releases: Releases,
        view: Callable[[], bytes],
        attribute_errors: AttributeErrors,
    ) -> None:
        self._answers, self._releases, self._view, self._attribute_errors = answers, releases, view, attribute_errors

    def release(self, query: Query, share: float) -> Ints:
        with self._attribute_errors:
            return self._releases.release(self._answers(query), share, digest(self._view(), _digest_of(query)))


def _digest_of(part: object) -> bytes:
    if isinstance(part, tuple):
        return digest(type(part).__name__, *map(_digest_of, part))
    return digest(part.tobytes() if isinstance(part, np.ndarray) else repr(part))
