"""The server's side of the clients' shards: collecting them for a checkpoint, and giving them back."""

from collections.abc import Sequence

import numpy as np

from proxfed.aggregation.reductions import EACH_REPLY, NO_REPLY
from proxfed.arrays import Floats
from proxfed.checkpoint.format import Checkpoint
from proxfed.protocol.aggregations import variates_aggregation
from proxfed.protocol.exchange import Declined, Exchange, Workers
from proxfed.protocol.messages import ProtocolError, Recentre, Restore, Save, Shard, checked


class NoCheckpoint(Exception):
    """A checkpoint could not be made. The message says why."""


def collect_shards(workers: Workers, earlier: Sequence[Checkpoint], timeout: float | None) -> dict[int, Shard]:
    """Every client's, by position. The shards of the `earlier` checkpoints stay on the clients' disks."""
    positions = workers.positions

    def request(clients: list[int]) -> Save:
        own = (checkpoint.shards.get(positions[client]) for checkpoint in earlier for client in clients)
        return Save([shard for shard in own if isinstance(shard, str)])

    def read(clients: list[int], shards: Sequence[Shard]) -> Sequence[Shard]:
        if workers.are_sites and not all(isinstance(shard, str) and len(shard) == 64 for shard in shards):
            raise ProtocolError("it did not name its shard of the checkpoint by a checksum")
        return shards

    try:
        total = workers.run(Exchange(request, EACH_REPLY, read), timeout)
    except Declined as declined:
        raise NoCheckpoint(f"{workers.title(declined.clients)} {declined.problem}") from None
    if total.count < len(positions):
        silent = np.setdiff1d(np.arange(len(positions)), total.clients).tolist()
        raise NoCheckpoint(f"{workers.title(silent)} did not answer")
    return dict(zip(positions, total["reply"], strict=True))


def restore_shards(workers: Workers, checkpoint: Checkpoint, after_departure: bool) -> None:
    """Raises Declined for a shard that cannot be used.

    After a departure the clients keep only their control variates, centred so that they sum to zero again.
    """
    d, positions = len(checkpoint.model), workers.positions

    def request(clients: list[int]) -> Restore:
        return Restore([checkpoint.shards[positions[client]] for client in clients], after_departure)

    def read(clients: list[int], variates: Sequence[Floats]) -> list[Floats]:
        return [checked(variate, d, finite=True) for variate in variates]

    if not after_departure:
        workers.run(Exchange(request, NO_REPLY))
        return
    mean = workers.run(Exchange(request, variates_aggregation(d), read, reply_values=d)).mean("variate")
    workers.run(Exchange(lambda _: Recentre(mean)))
