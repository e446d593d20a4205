"""A worker's side of checkpoints. A client's state is one vector: its row of each state array, end to end."""

from collections.abc import Sequence

import numpy as np

from proxfed.algorithms.base import ClientHalf
from proxfed.client.client import Client
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack
from proxfed.storage import Unreadable


class Checkpoints:
    def __init__(self, half: ClientHalf, clients: Sequence[Client]) -> None:
        self._half, self._clients = half, clients

    def save(self, request: pb.Save) -> pb.Saved:
        parts, keep = [], set(request.keep)
        for row, client in enumerate(self._clients):
            state = np.concatenate([getattr(self._half, name)[row].ravel() for name in self._half.state])
            try:
                parts.append(
                    pb.Part(checksum=client.parts.save(state, keep)) if client.parts else pb.Part(state=pack(state))
                )
            except OSError as error:
                return pb.Saved(problem=f"cannot write to its state folder ({error.strerror})")
        return pb.Saved(parts=parts)

    def restore(self, request: pb.Restore) -> pb.Restored:
        half = self._half
        ends = np.cumsum([getattr(half, name)[0].size for name in half.state])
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
            for name, values in zip(half.state, np.split(state, ends[:-1]), strict=True):
                if name == half.variates or not request.variates_only:
                    getattr(half, name)[row].flat = values
        if not request.variates_only:
            return pb.Restored()
        self._uncentred = getattr(half, half.variates).copy()
        return pb.Restored(variates=map(pack, self._uncentred))

    def recentre(self, mean: pb.Vector) -> None:
        """From the restored values, so that a repeated request does no harm."""
        getattr(self._half, self._half.variates)[:] = self._uncentred - unpack(mean, self._half.problem.d)
