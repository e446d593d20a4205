"""A client whose rows affect nothing that it sends but its releases. They cannot even make it fail."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from proxfed.aggregation.private.ledger import PrivacyRefusal
from proxfed.aggregation.private.release import Releases
from proxfed.aggregation.secure.keys import digest
from proxfed.arrays import Ints, Matrix, batch_size
from proxfed.checkpoint.shard_folder import ShardFolder, expand_home
from proxfed.client.client import Client, DataSource
from proxfed.client.error_attribution import AttributeErrors
from proxfed.client.private.answers import ClientAnswers, RowAnswers, clamped
from proxfed.data.readers.cell_by_cell import read_cell_by_cell
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.categories import expanded_width
from proxfed.data.schema.description import Description
from proxfed.data.table import Table
from proxfed.models.building import objectives
from proxfed.models.local import LocalObjective
from proxfed.models.model_file import ModelLayout
from proxfed.models.private import PrivateObjective
from proxfed.models.queries import Query
from proxfed.protocol import messages as m
from proxfed.sampling.keyed import Draws
from proxfed.user_code import UserCode

if TYPE_CHECKING:
    from proxfed.models.torch.task_data import TaskData
    from proxfed.models.torch.task_module import TaskModule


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
        """Otherwise a server could try models until one fails, on the largest index or on the rows for a parameter."""
        options, table = self._options, self._train
        width = expanded_width(table.features.shape[1], options.declared_levels(table.names))
        declared = (True, options.features) if table.origin == "libsvm" else (False, width)
        classes = 2 if schema.task.positive else len(options.classes)
        if (schema.origin == "libsvm", schema.width) != declared or len(schema.task.classes) != classes:
            raise PrivacyRefusal("the server's model does not have the columns and classes that it has declared")

    def build(self, layout: ModelLayout, code: UserCode, request: m.Build) -> m.Curvature:
        assert layout.schema
        task, intercept = layout.schema.task, layout.weights < layout.dimension
        if task.other_loss:
            raise PrivacyRefusal("differential privacy takes only the logistic loss and least squares")
        table = self._train.take(np.flatnonzero(task.knows(self._train.labels)))

        def mean_loss(label_range: tuple[float, ...]) -> LocalObjective | None:
            if not len(table):
                return None
            own = table if task.classes else replace(table, labels=clamped(table.labels, label_range))
            return objectives(own, layout, code, 1 / len(own), request.l2, request.batch_size)[1]

        if layout.network or self._releases.plan.unit == "client":
            self._train_whole(mean_loss, layout.dimension)
        else:
            targets = np.asarray(task.targets(table.labels), np.float64)
            self._answer_with(RowAnswers(_mapped(table, layout), targets, len(task.classes), intercept, table.offsets))
        return m.Curvature(0.0, 0.0, test_rows=0)

    def open_task(self, module: "TaskModule", data: "TaskData", name: str, l2: float) -> m.Curvature:
        self._releases = self._make_releases()
        curvature = super().open_task(module, data, name, l2)
        self._train_whole(lambda label_range: self._task, len(module.x0))
        return curvature

    def _train_whole(self, mean_loss: Callable[[tuple[float, ...]], LocalObjective | None], dimension: int) -> None:
        if self._releases.plan.unit != "client":
            raise PrivacyRefusal("differential privacy for each row takes no network")
        self._answer_with(ClientAnswers(mean_loss, dimension, self._note_failure))

    def _answer_with(self, answers: RowAnswers | ClientAnswers) -> None:
        self.f = _Releasing(answers, self._releases, self._view, self.attribute_errors)

    def _note_failure(self, error: Exception) -> None:
        if self._warn is None:
            raise error
        self._warn(f"this site sends noise alone, since its training failed: {error}")


def _mapped(table: Table, layout: ModelLayout) -> Matrix:
    """A few rows at a time. The limit on a table's cells would else tell their number to a server that tries widths."""
    schema, ones = layout.schema, np.ones((1, table.features.shape[1] if table.origin != "libsvm" else 2))
    assert schema
    is_sparse = sparse.issparse(table.features)
    size = max(len(table), 1) if is_sparse else batch_size(schema.width)
    # With a row that is made up, a faulty schema fails whether or not the site has any.
    made_up = replace(table, features=sparse.csr_array(ones) if is_sparse else ones, labels=np.zeros(1), offsets=None)
    blocks = (table.take(np.arange(start, min(start + size, len(table)))) for start in range(0, len(table), size))
    mapped = [sparse.csr_array(layout.scaling.apply(schema.align(each))) for each in chain([made_up], blocks)]
    return sparse.vstack(mapped, format="csr")[1:]


class _Releasing(PrivateObjective):
    def __init__(
        self,
        answers: RowAnswers | ClientAnswers,
        releases: Releases,
        view: Callable[[], bytes],
        attribute_errors: AttributeErrors,
    ) -> None:
        self._answers, self._releases, self._view, self._attribute_errors = answers, releases, view, attribute_errors
        self._draws = ""

    def begin_round(self, draws: Draws, client: int) -> None:
        if isinstance(self._answers, ClientAnswers):
            self._answers.round, self._draws = (draws, client), f"{draws.round} {draws.attempt}"

    def release(self, query: Query, share: float) -> Ints:
        with self._attribute_errors:
            asked = digest(self._view(), self._draws, _digest_of(query))
            return self._releases.release(self._answers(query), share, asked)


def _digest_of(part: object) -> bytes:
    if isinstance(part, tuple):
        return digest(type(part).__name__, *map(_digest_of, part))
    return digest(part.tobytes() if isinstance(part, np.ndarray) else repr(part))
