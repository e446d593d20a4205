"""The one kind of exchange: a request to the workers, a reply from each of their clients, and a declared reduction."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

from proxfed.aggregation.aggregator import Aggregator, partial_sizes
from proxfed.aggregation.reductions import NO_REPLY, Aggregation, Total
from proxfed.arrays import Ints, batch_size
from proxfed.protocol.messages import LONGEST_TEXT, ProtocolError, Replies, Request, Work

# Handling one more message takes about as long as sending this many more bytes.
_MESSAGE_OVERHEAD = 64

# It decides where the bytes are booked.
ExchangeKind: TypeAlias = Literal["setup", "round", "monitor", "recovery", "finish"]


class Declined(Exception):
    """A worker cannot do what was asked, and the run may go on all the same."""

    def __init__(self, clients: list[int], problem: str, damaged: bool) -> None:
        self.clients, self.problem, self.damaged = clients, problem, damaged


def _raise(declined: Declined) -> None:
    raise declined


class Exchange(NamedTuple):
    """As the server states it. Clients go by the method's numbers."""

    # For the worker that hosts these members of the cohort.
    request: Callable[[list[int]], Request]
    aggregation: Aggregation = NO_REPLY
    # From these clients' replies as they arrived, to what `aggregation` takes. Raises ProtocolError for a bad one.
    read: Callable[[list[int], Sequence[Any]], Any] = lambda clients, replies: replies
    # About how large a reply is.
    reply_values: int = 0
    reply_bits: float = 64
    # Whether a worker may add up its clients, where the reductions allow it.
    may_be_summed: bool = True
    # Who is asked, and who of them replies. None is everyone.
    cohort: Ints | None = None
    present: Ints | None = None
    # Sees each worker's whole answer first, with the clients for whom it stands.
    observe: Callable[[list[int], Replies], None] = lambda clients, replies: None
    on_declined: Callable[[Declined], None] = _raise
    # Is handed the total as soon as it is complete.
    conclude: Callable[[Total], None] = lambda total: None
    kind: ExchangeKind = "setup"

    def is_worth_summing(self, clients: int) -> bool:
        """Whether the sum of so many replies is shorter than they are. The total has the same bits either way."""
        if clients < 2 or not self.may_be_summed or not (sizes := partial_sizes(self.aggregation.fields)):
            return False
        return sum(sizes) < self.answer_bytes(clients, summed=False) + clients * _MESSAGE_OVERHEAD

    def answer_bytes(self, clients: int, summed: bool) -> int:
        """About how long a worker's answer for so many clients is."""
        if summed:
            return sum(partial_sizes(self.aggregation.fields) or ())
        return int(clients * self.reply_values * self.reply_bits / 8)


class ExchangeResult:
    """At the server: an exchange's answers, added up as they arrive."""

    # That of a masked sum.
    number = 0

    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange
        self._aggregator = Aggregator(exchange.aggregation, batch_size(exchange.reply_values))
        # What the replies would have taken if each client had sent its own.
        self.separate_bytes = 0

    @cached_property
    def total(self) -> Total:
        """Once no more answers will come."""
        total = self._aggregator.total()
        # A sum in the making is several times the size of its total.
        del self._aggregator
        return total

    def answer_bytes(self) -> int:
        """About how long a site's answer is."""
        return self.exchange.answer_bytes(1, summed=False)

    def add(self, clients: list[int], replies: Replies, summed: bool) -> None:
        """One worker's answer."""
        exchange, aggregator = self.exchange, self._aggregator
        if replies.problem:
            exchange.on_declined(Declined(clients, replies.problem[:LONGEST_TEXT], replies.damaged))
            return
        exchange.observe(clients, replies)
        if summed:
            if list(map(len, replies.partial)) != partial_sizes(exchange.aggregation.fields):
                raise ProtocolError("its sum does not have the fields that were due")
            aggregator.merge(clients, replies.partial)
        elif exchange.aggregation is NO_REPLY:
            aggregator.add(clients, [None] * len(clients))
        else:
            each, size = one_each(replies.each, clients), batch_size(exchange.reply_values)
            for start in range(0, len(clients), size):
                batch = clients[start : start + size]
                aggregator.add(batch, exchange.read(batch, each[start : start + size]))


def one_each(entries: Sequence[Any], clients: Sequence[int]) -> Sequence[Any]:
    if len(entries) != len(clients):
        raise ProtocolError(f"it answered for {len(entries)} clients, not {len(clients)}")
    return entries


class ReplyCollector:
    """At a worker: the clients' replies, batch by batch, to its answer. With an aggregation, only their sum is kept."""

    def __init__(self, aggregation: Aggregation | None) -> None:
        self._aggregator = Aggregator(aggregation) if aggregation else None
        self._each: dict[int, Any] = {}

    def add(self, clients: list[int], replies: Any) -> None:
        if self._aggregator:
            self._aggregator.add(clients, replies)
        else:
            self._each.update(zip(clients, replies, strict=True))

    def replies(self, work: Work | None = None) -> Replies:
        if self._aggregator:
            return Replies((), self._aggregator.partial(), work)
        return Replies([self._each[client] for client in sorted(self._each)], (), work)


class Workers(Protocol):
    """What leading an exchange needs."""

    @property
    def positions(self) -> list[int]:
        """Each client's position in the config's order."""

    @property
    def are_sites(self) -> bool:
        """Sites join by themselves, and are not trusted to keep to the protocol."""

    def run(self, exchange: Exchange, timeout: float | None = None) -> Total:
        """A worker that is silent for `timeout` seconds is left out."""

    def title(self, clients: Sequence[int]) -> str:
        """For a message, such as: sites 'a', 'b'."""
