"""A worker's side of checkpoints. A client's shard is one vector: its row of each table of state, end to end.

The method's tables come first, and then the wire's.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from proxfed.arrays import Floats
from proxfed.checkpoint.sealing import Unreadable
from proxfed.checkpoint.shard_folder import ShardFolder
from proxfed.memory import gigabytes
from proxfed.protocol.messages import ProtocolError, Replies, Restore, Shard, Start
from proxfed.scratch import StateTable
from proxfed.user_code import is_reference

# From this size of one shard, or of all the run's together, they are not worth the copies that it would take to reach
# the server and then the run folder. Each is then a file of its own.
LARGE_SHARD_VALUES, LARGE_STATE_VALUES = 2**17, 2**24
# Without a folder they must go to the server all the same, in one frame.
MOST_SENT_BYTES = 2_000_000_000


class ClientShards:
    def __init__(
        self,
        tables: Sequence[StateTable],
        variates: StateTable | None,
        folders: Sequence[ShardFolder | None],
        start: Start,
        views: StateTable | None = None,
    ) -> None:
        """Under secure sums the `views` come last, and are restored even where only the variates are."""
        self._tables, self._views = [*tables, views] if views else tables, views
        self._variates, self._folders, self._start = variates, folders, start
        self._is_centred = True

    def save(self, keep: Collection[str]) -> Replies:
        size, keep = sum(self._sizes()), set(keep)
        is_large = size >= LARGE_SHARD_VALUES or size * self._start.problem.n >= LARGE_STATE_VALUES
        shards: list[Shard] = []
        sent_bytes = 0
        for row, folder in enumerate(self._folders):
            # A site names a file in any case, which is what a server takes for proof that it has its shard.
            is_own = folder is not None and folder.is_own
            if not is_own and all(table.is_initial(row) for table in self._tables):
                shards.append(None)
                continue
            state = np.concatenate(
                [self._start.problem.x0[:0], *(table.read(np.array([row])).ravel() for table in self._tables)]
            )
            try:
                shards.append(folder.save(state, keep) if folder and (is_own or is_large) else state)
            except OSError as error:
                return Replies(problem=f"cannot write to its state folder ({error.strerror})")
            if (sent_bytes := sent_bytes + state.nbytes * (shards[-1] is state)) > MOST_SENT_BYTES:
                limit = gigabytes(MOST_SENT_BYTES)
                return Replies(
                    problem=f"have more than {limit} of state to send; use more workers, or pin them to nodes"
                )
        return Replies(shards)

    def restore(self, request: Restore) -> Replies:
        """It follows a new `Start`, so a client without a shard is as it should be."""
        for row, (folder, shard) in enumerate(zip(self._folders, request.shards, strict=True)):
            if isinstance(shard, str):
                if folder is None:
                    return Replies(problem="is on the site's own machine, so the run must go on there")
                try:
                    shard = folder.load(shard)
                except Unreadable as error:
                    return Replies(problem=str(error), damaged=True)
                except OSError as error:
                    return Replies(problem=f"cannot be read ({error.strerror})")
            if shard is not None:
                self._restore_row(row, shard, request.variates_only)
        self._is_centred = not request.variates_only
        return Replies()

    def variate(self, row: int) -> Floats:
        """A method without any reports zeros, and so starts afresh after a departure."""
        return self._variates.read(np.array([row]))[0, :] if self._variates else np.zeros(self._start.problem.d)

    def recentre(self, mean: Floats) -> None:
        """Once after each `restore`, so that a repeated request does no harm."""
        if self._variates and not self._is_centred:
            for row in range(len(self._folders)):
                self._variates.write(np.array([row]), (self.variate(row) - mean)[None])
        self._is_centred = True

    def _restore_row(self, row: int, state: Floats, variates_only: bool) -> None:
        sizes, d = self._sizes(), self._start.problem.d
        # In format 1, a built-in method's shard may begin with a model that each round's broadcast replaces.
        if len(state) == d + sum(sizes) and not is_reference(self._start.algorithm):
            state = state[d:]
        if len(state) != sum(sizes):
            raise ProtocolError(f"a client's saved state has {len(state)} values, not {sum(sizes)}")
        for table, values in zip(self._tables, np.split(state, np.cumsum(sizes, dtype=np.int64)), strict=False):
            if table is self._variates or table is self._views or not variates_only:
                table.write(np.array([row]), values.reshape(1, *table.shape))

    def _sizes(self) -> list[int]:
        return [math.prod(table.shape) for table in self._tables]
