"""A worker's side of the set-up: from the agreed columns, or from a task, to each client's function."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from proxfed.aggregation.moments import moments_aggregation
from proxfed.client.cell_limit import refuse_too_many_cells
from proxfed.client.client import Client
from proxfed.client.hosted import HostedClients
from proxfed.data.schema.agreement import Schema
from proxfed.models.model_file import ModelLayout
from proxfed.models.torch.loading import load_network, load_task
from proxfed.protocol import messages as m
from proxfed.user_code import UserCode


class FunctionBuilder:
    # These come with the requests.
    schema: Schema
    layout: ModelLayout

    def __init__(self, clients: Sequence[Client], hosted: HostedClients, code: UserCode, device: str) -> None:
        self._clients, self._hosted, self._code, self._device = clients, hosted, code, device

    def agree(self, request: m.Agree, summed: bool) -> m.Replies:
        names = self._clients[0].column_names if request.own_names else request.schema.names
        self.schema = schema = replace(request.schema, names=names)
        refuse_too_many_cells([client.training_rows for client in self._clients], schema)
        if not request.moments_wanted:
            return m.Replies()
        aggregation = moments_aggregation(schema.width, schema.is_weighted) if summed else None
        return self._hosted.map(request, lambda client: client.moments(schema), aggregation, 3 * schema.width)

    def build(self, request: m.Build) -> m.Replies:
        schema, network = self.schema, None
        for values in vars(request.scaling).values():
            if values is not None:
                m.checked(values, schema.width)
        if request.network:
            classes = len(schema.task.classes)
            network = load_network(
                self._code, request.network, schema.width, classes, request.seed, self._device, request.batch_size
            )
        self.layout = layout = ModelLayout.of(schema, request.scaling, request.intercept, network)
        return self._make(request, lambda client: client.build(layout, self._code, request))

    def open_task(self, request: m.OpenTask, least_rows: int) -> m.Replies:
        self._code.require(request.plugins)
        module = load_task(self._code, request.task, request.options, request.seed, self._device)
        from proxfed.models.torch.task_data import TaskData

        self.layout = ModelLayout(len(module.x0), network=module)
        names = dict(zip(self._clients, request.names, strict=True))
        data = TaskData(module, request.batch_size, least_rows)
        return self._make(request, lambda client: client.open_task(module, data, names[client], request.l2))

    def generate(self, request: m.Generate) -> m.Replies:
        self.layout = ModelLayout(request.dimension)
        return self._hosted.map(request, lambda client: client.generate(request))

    def _make(self, request: m.Build | m.OpenTask, make: Callable[[Client], m.Curvature]) -> m.Replies:
        """With what lets the server check a network."""
        network = self.layout.network
        fingerprint = network.fingerprint.numbers() if network else ()
        replies = self._hosted.map(request, lambda client: make(client)._replace(fingerprint=fingerprint))
        if not (network and request.rehearse):
            return replies
        from proxfed.models.torch.rehearsal import findings

        first, *others = replies.each
        found = list(findings(network, [client.f for client in self._clients]))
        return replies._replace(each=[first._replace(findings=found), *others])
