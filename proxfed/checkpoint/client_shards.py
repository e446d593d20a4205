"""A worker's side of checkpoints. A client's state is one vector: its row of each state array, end to end.

The method's arrays come first, and then the wire's.
"""

from collections.abc import Sequence

import numpy as np

from proxfed.algorithms.base import ClientHalf
from proxfed.arrays import Floats
from proxfed.client.client import Client
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack
from proxfed.protocol.wire import Wire
from proxfed.storage import Unreadable


class Checkpoints:
    def __init__(self, half: ClientHalf, wire: Wire, clients: Sequence[Client]) -> None:
        self._half, self._wire, self._clients = half, wire, clients

    def save(self, request: pb.Save) -> pb.Saved:
        parts, keep = [], set(request.keep)
        for row, client in enumerate(self._clients):
            state = np.concatenate([array[row].ravel() for array in self._arrays()])
            try:
                if client.parts and len(state) >= client.parts.least_values:
                    parts.append(pb.Part(checksum=client.parts.save(state, keep)))
                else:
                    parts.append(pb.Part(state=pack(state)))
            except OSError as error:
                return pb.Saved(problem=f"cannot write to its state folder ({error.strerror})")
        return pb.Saved(parts=parts)

    def restore(self, request: pb.Restore) -> pb.Restored:
        arrays, variates = self._arrays(), self._variates()
        ends = np.cumsum([array[0].size for array in arrays], dtype=np.int64)
        for row, (client, part) in enumerate(zip(self._clients, request.parts, strict=True)):
            if part.checksum and not client.parts:
                return pb.Restored(problem="is on the site's own machine, so the run must go on there")
            try:
                state = client.parts.load(part.checksum) if client.parts and part.checksum else unpack(part.state)
            except Unreadable as error:
                return pb.Restored(problem=str(error), damaged=True)
            except OSError as error:
                return pb.Restored(problem=f"cannot be read ({error.strerror})")
            if len(state) != ends[-1]:
                raise ProtocolError(f"a client's saved state has {len(state)} values, not {ends[-1]}")
            for array, values in zip(arrays, np.split(state, ends[:-1]), strict=True):
                if array is variates or not request.variates_only:
                    array[row].flat = values
        if not request.variates_only:
            return pb.Restored()
        self._uncentred = variates.copy()
        return pb.Restored(variates=map(pack, self._uncentred))

    def recentre(self, mean: pb.Vector) -> None:
        """From the restored values, so that a repeated request does no harm."""
        self._variates()[:] = self._uncentred - unpack(mean, self._half.problem.d)

    def _arrays(self) -> list[Floats]:
        return [getattr(end, name) for end in (self._half, self._wire) for name in end.state]

    def _variates(self) -> Floats:
        """A method without any reports zeros, and so starts afresh after a departure."""
        half = self._half
        return np.asarray(getattr(half, half.variates)) if half.variates else np.zeros_like(half.x)
