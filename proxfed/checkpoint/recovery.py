"""The server's side of the clients' shards: collecting them for a checkpoint, and giving them back."""

from collections.abc import Callable, Sequence

import numpy as np

from proxfed.aggregation.reductions import EACH_REPLY, NO_REPLY, Total
from proxfed.arrays import Floats
from proxfed.checkpoint.format import Checkpoint
from proxfed.protocol.aggregations import variates_aggregation
from proxfed.protocol.exchange import Declined, Exchange, Workers
from proxfed.protocol.messages import ProtocolError, Recentre, Restore, Save, Shard, checked


def save_exchange(
    workers: Workers,
    earlier: Sequence[Checkpoint],
    store: Callable[[dict[int, Shard]], None],
    give_up: Callable[[str], None],
) -> Exchange:
    """It ends by storing every client's shard, by position, or by giving up with the cause.

    The shards of the `earlier` checkpoints stay on the clients' disks.
    """
    positions = workers.positions
    declined: list[Declined] = []

    def request(clients: list[int]) -> Save:
        own = (checkpoint.shards.get(positions[client]) for checkpoint in earlier for client in clients)
        return Save([shard for shard in own if isinstance(shard, str)])

    def read(clients: list[int], shards: Sequence[Shard]) -> Sequence[Shard]:
        if workers.are_sites and not all(isinstance(shard, str) and len(shard) == 64 for shard in shards):
            raise ProtocolError("it did not name its shard of the checkpoint by a checksum")
        return shards

    def conclude(total: Total) -> None:
        if declined:
            give_up(f"{workers.title(declined[0].clients)} {declined[0].problem}")
        elif silent := np.setdiff1d(np.arange(len(positions)), total.clients).tolist():
            give_up(f"{workers.title(silent)} did not answer")
        else:
            store(dict(zip(positions, total["reply"], strict=True)))

    return Exchange(request, EACH_REPLY, read, on_declined=declined.append, conclude=conclude, kind="recovery")


def restore_shards(
    workers: Workers, checkpoint: Checkpoint, after_departure: bool, held: Floats, shared: Floats
) -> None:
    """Raises Declined for a shard that cannot be used.

    After a departure the clients keep only their control variates, centred so that they sum to zero again.
    """
    d, positions = len(checkpoint.model), workers.positions

    def request(clients: list[int]) -> Restore:
        return Restore(
            [checkpoint.shards[positions[client]] for client in clients],
            after_departure,
            held,
            shared,
            checkpoint.counters.rounds,
        )

    def read(clients: list[int], variates: Sequence[Floats]) -> list[Floats]:
        return [checked(variate, d, finite=True) for variate in variates]

    if not after_departure:
        workers.run(Exchange(request, NO_REPLY, kind="recovery"))
        return
    mean = workers.run(Exchange(request, variates_aggregation(d), read, reply_values=d, kind="recovery")).mean(
        "variate"
    )
    workers.run(Exchange(lambda _: Recentre(mean), kind="recovery"))
