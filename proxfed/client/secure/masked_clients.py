"""The map over a worker's clients under secure sums: their replies are masked and added, and none leaves as it is."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from proxfed.aggregation.reductions import Aggregation
from proxfed.aggregation.secure.keys import Credentials, digest
from proxfed.aggregation.secure.masker import Refused
from proxfed.arrays import EMPTY, Floats, Ints
from proxfed.client.client import Client
from proxfed.client.hosted import HostedClients
from proxfed.client.secure.admission import common_digest
from proxfed.client.secure.own_records import require_same_rows
from proxfed.client.secure.site_sums import SiteSums
from proxfed.data.schema.declared import columns_only
from proxfed.data.schema.description import Description
from proxfed.models.model_file import ModelLayout
from proxfed.models.task_metrics import TEST_LOSS
from proxfed.protocol import masked_aggregations as masked
from proxfed.protocol import messages as m
from proxfed.protocol.masked_exchange import can_be_masked

# Far more than a task's most metrics need.
_MOST_BUCKETS = 2**14


class WorkerState(NamedTuple):
    """What the masked forms need to know of the worker, at the time when they ask."""

    width: Callable[[], int]
    layout: Callable[[], ModelLayout]
    # The model that it holds, and that which the wire of the client in a row has last decoded.
    held_model: Callable[[], Floats]
    own_model: Callable[[int], Floats]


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

    def _columns(self, client: Client, request: m.Describe, description: Description) -> Description:
        columns, self._descriptions[client] = columns_only(description, request.options), description
        if client.shards:
            require_same_rows(client.shards.path, common_digest(request), description.digest)
        return columns

    def _masked_form(self, request: m.Request) -> Aggregation | None:
        """For a request to which each client of a plain run sends a reply of its own."""
        match request:
            case m.Agree():
                return masked.columns_aggregation(self._state.width())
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
        if "x" not in request._fields:
            common = common_digest(request)
            return lambda client: common
        bare: Any = request
        common = digest(common_digest(bare._replace(x=EMPTY)), *self._known_metrics)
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
