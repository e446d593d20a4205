"""The count of what a method sends. It is kept where vectors are encoded and decoded, never by the method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proxfed.arrays import Floats, Ints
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


class Ledger:
    """The only way for a method's vectors onto the wire and off it, at the server."""

    def __init__(self) -> None:
        self.totals = Communication()
        # The answer that closes a round and the opening of the next travel together, so for the per-client measure
        # they are one downlink. These are the floats that each client has been sent since the last uplink.
        self._received: dict[int, int] = {}
        self._most_received = 0

    def encode_downlink(self, values: Floats, recipients: Ints) -> pb.Vector:
        vector = codec.pack(values)
        self.totals.downlink_floats += len(values) * len(recipients)
        self.totals.downlink_bytes += vector.ByteSize() * len(recipients)
        for client in recipients.tolist():
            self._received[client] = self._received.get(client, 0) + len(values)
        most = max(self._received.values(), default=0)
        self.totals.downlink_floats_per_client += most - self._most_received
        self._most_received = most
        return vector

    def decode_uplink(self, vectors: Sequence[pb.Vector], lengths: int | Sequence[int]) -> list[Floats]:
        """The replies of one round, which must have these lengths."""
        expected: list[int] = np.broadcast_to(lengths, len(vectors)).tolist()
        replies = [codec.unpack(vector, length) for vector, length in zip(vectors, expected, strict=True)]
        self.totals.uplink_floats += sum(map(len, replies))
        self.totals.uplink_floats_per_client += max(map(len, replies), default=0)
        self.totals.uplink_bytes += sum(vector.ByteSize() for vector in vectors)
        self._received, self._most_received = {}, 0
        return replies
