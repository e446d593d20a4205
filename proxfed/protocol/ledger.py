"""The count of what a method sends. It is taken from the encoded messages, never from the method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from proxfed.protocol import messages_pb2 as pb


@dataclass
class Communication:
    """The `communication` of a summary; docs/counting.md defines each figure."""

    uplink_floats: int = 0
    downlink_floats: int = 0
    uplink_floats_per_client: int = 0
    downlink_floats_per_client: int = 0
    uplink_bytes: int = 0
    downlink_bytes: int = 0
    setup_bytes: int = 0
    monitor_bytes: int = 0
    recovery_bytes: int = 0
    wire_bytes: int = 0


@dataclass
class Account:
    """One client's share of the totals."""

    # The rounds in which its reply was used.
    rounds: int = 0
    uplink_floats: int = 0
    downlink_floats: int = 0
    uplink_bytes: int = 0
    downlink_bytes: int = 0


@dataclass
class Ledger:
    """Books a method's vectors from their messages, at the server. Clients go by the method's numbers."""

    totals: Communication = field(default_factory=Communication)
    # The answer that closes a round and the opening of the next travel together, so for the per-client measure they are
    # one downlink. These are the floats that each client has been sent since the last uplink.
    received: dict[int, int] = field(default_factory=dict)
    # By position in the config, those who have departed included.
    accounts: list[Account] = field(default_factory=list)
    # The position of each of the method's clients.
    positions: list[int] = field(default_factory=list)
    # On a graph: [messages, floats, bytes] along each edge and direction, under "sender recipient" by position.
    edges: dict[str, list[int]] = field(default_factory=dict)

    def enrol(self, positions: list[int], clients: int) -> None:
        self.positions, self.accounts = positions, self.accounts or [Account() for _ in range(clients)]

    def book_downlink(self, recipients: Sequence[int], messages: Sequence[pb.Vector], lengths: Sequence[int]) -> None:
        """One message, and its number of values, for all recipients; or one for each."""
        most, repeats = max(self.received.values(), default=0), len(recipients) if len(messages) == 1 else 1
        sizes = [message.ByteSize() for message in messages] * repeats
        for client, floats, size in zip(recipients, list(lengths) * repeats, sizes, strict=True):
            self.received[client] = self.received.get(client, 0) + floats
            account = self.accounts[self.positions[client]]
            account.downlink_floats += floats
            account.downlink_bytes += size
        self.totals.downlink_floats += sum(lengths) * repeats
        self.totals.downlink_bytes += sum(sizes)
        self.totals.downlink_floats_per_client += max(self.received.values(), default=0) - most

    def book_uplink(self, senders: Sequence[int], messages: Sequence[pb.Vector], lengths: Sequence[int]) -> None:
        """The replies of one round."""
        sizes = [message.ByteSize() for message in messages]
        for client, floats, size in zip(senders, lengths, sizes, strict=True):
            account = self.accounts[self.positions[client]]
            account.rounds += 1
            account.uplink_floats += floats
            account.uplink_bytes += size
        self.totals.uplink_floats += sum(lengths)
        self.totals.uplink_floats_per_client += max(lengths, default=0)
        self.totals.uplink_bytes += sum(sizes)
        self.received = {}

    def book_edges(self, links: Iterable[Sequence[int]], replies: Mapping[int, tuple[pb.Vector, int]]) -> None:
        """Each link (sender, recipient) carries the sender's reply, which is a message and its number of values."""
        for sender, recipient in links:
            message, floats = replies[sender]
            counts = self.edges.setdefault(f"{self.positions[sender]} {self.positions[recipient]}", [0, 0, 0])
            counts[:] = counts[0] + 1, counts[1] + floats, counts[2] + message.ByteSize()

    def edge_table(self, names: Sequence[str]) -> tuple[dict[str, str | int], ...]:
        rows = sorted((*map(int, edge.split()), *counts) for edge, counts in self.edges.items())
        return tuple(
            {"sender": names[sender], "recipient": names[recipient], "messages": count, "floats": floats, "bytes": size}
            for sender, recipient, count, floats, size in rows
        )

    @property
    def accounts_are_whole(self) -> bool:
        """They are not if the run went on from a checkpoint that had none."""
        return sum(account.uplink_floats for account in self.accounts) == self.totals.uplink_floats

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Ledger":
        received = {int(client): floats for client, floats in facts["received"].items()}
        accounts = [Account(**account) for account in facts.get("accounts", ())]
        return cls(Communication(**facts["totals"]), received, accounts, edges=facts.get("edges", {}))
