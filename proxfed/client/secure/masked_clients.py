"""The map over a worker's clients under secure sums: their replies are masked and added, and none leaves as it is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from proxfed.aggregation.reductions import Aggregation
from proxfed.aggregation.secure.keys import Credentials, digest, prf
from proxfed.aggregation.secure.masker import Refused
from proxfed.arrays import EMPTY, Floats, Ints
from proxfed.client.client import Client
from proxfed.client.hosted import HostedClients
from proxfed.client.secure import own_records
from proxfed.client.secure.admission import common_digest
from proxfed.client.secure.site_sums import SiteSums
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.declared import columns_only, undeclared_warnings
from proxfed.data.schema.description import Description
from proxfed.data.schema.scaling import Moments
from proxfed.data.sites.table import pooled_table, site_table
from proxfed.errors import InputError
from proxfed.models.model_file import ModelLayout
from proxfed.models.saved_model import SavedModel
from proxfed.models.task_metrics import TEST_LOSS
from proxfed.protocol import masked_aggregations as masked
from proxfed.protocol import messages as m
from proxfed.protocol.masked_exchange import can_be_masked

# Far more than a task's most metrics need.
_MOST_BUCKETS = 2**14


class WorkerState(NamedTuple):
    """What the masked forms need to know of the worker, at the time when they ask."""

    schema: Callable[[], Schema]
    layout: Callable[[], ModelLayout]
    # The model that it holds, and that which the wire of the client in a row has last decoded.
    held_model: Callable[[], Floats]
    own_model: Callable[[int], Floats]
    # To a site's operator.
    tell: Callable[[str], None]


class MaskedClients(HostedClients):
    def __init__(
        self, clients: Sequence[Client], roster: m.Roster, credentials: Mapping[int, Credentials], state: WorkerState
    ) -> None:
        super().__init__(clients, roster)
        self._state, self._row_of_id = state, {client: row for row, client in enumerate(self.ids.tolist())}
        own = zip(self.ids.tolist(), roster.clients, strict=True)
        self.sums = SiteSums({client: (position, credentials[position]) for client, position in own})
        self._descriptions: dict[Client, Description] = {}
        # The names of each client's metrics of a task, and those that the server knows of.
        self._own_metrics: dict[Client, set[str]] = {}
        self._known_metrics: Sequence[str] = ()

    def map(
        self,
        request: m.Request,
        work: Callable[[Client], Any],
        aggregation: Aggregation | None = None,
        values: int = 0,
        rows: Ints | None = None,
    ) -> m.Replies:
        if isinstance(request, m.Describe):
            return super().map(request, lambda client: self._columns(client, request, work(client)))
        if isinstance(request, m.OpenTask | m.Generate):
            return super().map(request, work)
        if isinstance(request, m.Build) and not self.sums.number:
            # Under differential privacy no L is asked for.
            list(self._batches(work, values, rows))
            return m.Replies()
        aggregation = self._masked_form(request) or aggregation
        if aggregation is None or not can_be_masked(aggregation):
            raise Refused(f"the server asks for {type(request).__name__} in a form that cannot be masked")
        collector = self.sums.collector(aggregation, self._shown(request))
        for clients, replies in self._batches(work, values, rows):
            collector.add(clients, replies)
        return collector.replies()

    def census(self, request: m.Census) -> m.Replies:
        return self.map(request, self._descriptions.__getitem__, masked.census_aggregation())

    def metric_names(self, request: m.MetricNames) -> m.Replies:
        def unknown(client: Client) -> set[str]:
            if client not in self._own_metrics:
                score = client.task_score(self._state.layout().default_x0, False, False)
                self._own_metrics[client] = score.metrics.keys() - {TEST_LOSS}
            return self._own_metrics[client].difference(request.known)

        if not 0 < request.buckets <= _MOST_BUCKETS:
            raise Refused("the server asks for the metrics' names in too many buckets, or in none")
        self._known_metrics = request.known
        return self.map(request, unknown, masked.names_aggregation(request.buckets))

    def write_own_columns(self, request: m.Pooled) -> None:
        schema = self._state.schema()
        pooled = pooled_table(
            schema, Moments(*(m.checked(each, schema.width) for each in request.moments)), request.rows
        )
        for client, folder in self._state_folders().items():
            with self._failing_quietly("the comparison of this site's columns with those of all rows"):
                own = site_table(schema, client.moments(schema), self._descriptions[client])
                for warning in own_records.write_columns(folder, self._credentials_of(client).name, own, pooled):
                    self._state.tell(f"warning: {warning}")

    def write_own_figures(self, request: m.Finish) -> None:
        for client, folder in self._state_folders().items() if self._descriptions else ():
            layout = self._state.layout()
            x = m.checked(request.x if len(request.x) else self._state.held_model(), layout.dimension)
            with self._failing_quietly("the model's figures on this site's own rows"):
                fits: Any = client.assess(model := SavedModel.of(layout, x), {})
                own_records.write_figures(folder, fits, model.schema.task)
                self._state.tell(f"the model's figures on this site's own rows are in {folder / own_records.FIGURES}")

    @contextmanager
    def _failing_quietly(self, record: str) -> Iterator[None]:
        """Whether a site's own record fails depends on its rows, so the server must not learn it."""
        try:
            yield
        except Exception as error:
            self._state.tell(f"warning: {record} could not be made: {error}")

    def _columns(self, client: Client, request: m.Describe, description: Description) -> Description:
        self._descriptions[client] = description
        for warning in undeclared_warnings(description):
            self._state.tell(f"warning: {warning}")
        if client.shards:
            # A run folder may be shared, and a plain checksum would confirm a guessed row.
            checksum = prf(self._credentials_of(client).secret, "rows", description.digest).hex()
            own_records.require_same_rows(client.shards.path, common_digest(request), checksum)
        try:
            return columns_only(description, request.options)
        except InputError as error:
            # The server must mend its config, and the message names only a key or a column.
            raise Refused(str(error)) from None

    def _credentials_of(self, client: Client) -> Credentials:
        return self.sums.credentials(int(self.ids[self.row_of[client]]))

    def _state_folders(self) -> dict[Client, Path]:
        return {client: client.shards.state for client in self._clients if client.shards and client.shards.is_own}

    def _masked_form(self, request: m.Request) -> Aggregation | None:
        """For a request to which each client of a plain run sends a reply of its own."""
        match request:
            case m.Agree():
                return masked.columns_aggregation(self._state.schema().width)
            case m.Build():
                network = self._state.layout().network
                return masked.curvatures_aggregation(len(network.fingerprint.numbers()) if network else 0)
            case m.Assess() if not request.bins:
                return masked.fits_aggregation(self._state.layout().outputs)
            case m.Evaluate() if self._is_task:
                return masked.task_aggregation(self._known_metrics)
        return None

    @property
    def _is_task(self) -> bool:
        return (layout := self._state.layout()).schema is None and layout.network is not None

    def _shown(self, request: m.Request) -> Callable[[int], bytes]:
        """A worker is sent a model only if it lacks it, so what counts is the model that is used."""
        if isinstance(request, m.Restore):
            return lambda client: b"variates"
        if not isinstance(request, m.Evaluate | m.Assess):
            common = common_digest(request)
            return lambda client: common
        common = digest(common_digest(request._replace(x=EMPTY)), *self._known_metrics)
        if isinstance(request, m.Evaluate) and request.own_models:
            return lambda client: digest(common, _bytes_of(self._state.own_model(self._row_of_id[client])))
        if (model := self._state.held_model()).ndim > 1:
            raise Refused("the server sends each client a model of its own")
        common = digest(common, _bytes_of(model))
        if isinstance(request, m.Evaluate) and self._is_task and not request.training_round:
            # The training loss is that of the last local steps, which no confirmation may have fixed yet.
            return lambda client: digest(common, self.sums.pending_view(client))
        return lambda client: common


def _bytes_of(model: Floats) -> bytes:
    """The server takes -0.0 for 0.0, and a float32 for the float64 of the same value."""
    return np.add(model, 0.0, dtype=np.float64).tobytes()
