"""The clients of one worker, and the map over them that answers any request but a round."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import Aggregation
from proxfed.arrays import Ints, batch_size
from proxfed.client.client import Client
from proxfed.data.schema.scaling import Moments
from proxfed.protocol import messages as m
from proxfed.protocol.answers import reply_size
from proxfed.protocol.exchange import ReplyCollector


class HostedClients:
    def __init__(self, clients: Sequence[Client], roster: m.Roster) -> None:
        self._clients, self.row_of = clients, {client: row for row, client in enumerate(clients)}
        positions = np.array(roster.clients)
        # The method's numbers, which pass over those who have departed.
        self.ids: Ints = positions - np.searchsorted(sorted(roster.departed), positions)
        # Whether the server knows the shorter answers.
        self.is_compact = roster.revision >= m.COMPACT_REVISION

    def map(
        self,
        request: m.Request,
        work: Callable[[Client], Any],
        aggregation: Aggregation | None = None,
        values: int = 0,
        rows: Ints | None = None,
    ) -> m.Replies:
        """The reply of each client in `rows`, of about so many values; or with an aggregation, their sum."""
        collector, separate_bytes = ReplyCollector(aggregation), 0
        for clients, replies in self._batches(work, values, rows):
            collector.add(clients, replies)
            if len(self._clients) > 1:
                separate_bytes += sum(reply_size(request, self._shortened(reply)) for reply in replies)
        answer = collector.replies()
        return answer._replace(each=list(map(self._shortened, answer.each)), separate_bytes=separate_bytes)

    def _batches(
        self, work: Callable[[Client], Any], values: int, rows: Ints | None
    ) -> Iterator[tuple[list[int], list[Any]]]:
        rows, size = np.arange(len(self._clients)) if rows is None else rows, batch_size(values)
        for batch in (rows[start : start + size] for start in range(0, len(rows), size)):
            replies = []
            for client in map(self._clients.__getitem__, batch.tolist()):
                with client.attribute_errors:
                    replies.append(work(client))
            yield self.ids[batch].tolist(), replies

    def _shortened(self, reply: Any) -> Any:
        """Without missing cells, a client's columns all have one count."""
        if self.is_compact and isinstance(reply, Moments) and np.all(reply.present == reply.present[0]):
            return reply._replace(present=reply.present[:1])
        return reply
