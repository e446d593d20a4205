"""The count of what a method sends. It is taken from the encoded messages, never from the method."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from proxfed.protocol import codec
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
class Ledger:
    """Books a method's vectors from their messages, at the server."""

    totals: Communication = field(default_factory=Communication)
    # The answer that closes a round and the opening of the next travel together, so for the per-client measure they are
    # one downlink. These are the floats that each client has been sent since the last uplink.
    received: dict[int, int] = field(default_factory=dict)

    def book_downlink(self, vector: pb.Vector, recipients: Sequence[int]) -> None:
        floats, most = codec.length(vector), max(self.received.values(), default=0)
        self.totals.downlink_floats += floats * len(recipients)
        self.totals.downlink_bytes += vector.ByteSize() * len(recipients)
        for client in recipients:
            self.received[client] = self.received.get(client, 0) + floats
        self.totals.downlink_floats_per_client += max(self.received.values(), default=0) - most

    def book_uplink(self, vectors: Sequence[pb.Vector]) -> None:
        """The replies of one round."""
        lengths = [codec.length(vector) for vector in vectors]
        self.totals.uplink_floats += sum(lengths)
        self.totals.uplink_floats_per_client += max(lengths, default=0)
        self.totals.uplink_bytes += sum(vector.ByteSize() for vector in vectors)
        self.received = {}
