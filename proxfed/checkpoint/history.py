"""The checkpoints that a run can go back to, and when the next is due."""

import math
import time
from collections.abc import Sequence

from proxfed.checkpoint.format import Checkpoint
from proxfed.events import Checkpointed, Emit

# Checkpoints are spaced at least this many times their own duration apart, which holds them under 5% of a run.
_SPACING = 40


class History:
    def __init__(self, contents: Sequence[bytes], every_seconds: float | None, emit: Emit) -> None:
        """`contents` are newest first. `every_seconds` is `runtime.checkpoint_seconds`."""
        self._all = [Checkpoint.from_bytes(content) for content in contents]
        self._every_seconds, self._emit = every_seconds, emit
        # How many of the newest could not be restored, and how long the last one took to make.
        self._skipped, self._duration = 0, 0.0

    @property
    def usable(self) -> list[Checkpoint]:
        return self._all[self._skipped :]

    @property
    def newest(self) -> Checkpoint | None:
        return next(iter(self.usable), None)

    @property
    def next_serial(self) -> int:
        return self.newest.serial + 1 if self.newest else 0

    @property
    def interval(self) -> float:
        if not self._every_seconds:
            return math.inf if self._every_seconds is None else 0.0
        return max(self._every_seconds, _SPACING * self._duration)

    def add(self, checkpoint: Checkpoint, started: float) -> None:
        """Has it stored, and keeps the one before it. Its making `started` at that time of `perf_counter`."""
        earlier = self.usable[:1]
        keep = tuple(each.serial for each in earlier)
        self._emit(Checkpointed(checkpoint.counters.rounds, checkpoint.serial, checkpoint.to_bytes(), keep))
        self._all, self._skipped, self._duration = [checkpoint, *earlier], 0, time.perf_counter() - started

    def fall_back(self, shard_is_damaged: bool) -> bool:
        """Passes over the newest, if an earlier one is worth trying. Otherwise all are in use again."""
        earlier = self.usable[1:]
        # The checkpoint of the very start needs no shard, so it would hide that a folder is the wrong one.
        is_worth_trying = bool(earlier and (earlier[0].shards or shard_is_damaged))
        self._skipped = self._skipped + 1 if is_worth_trying else 0
        return is_worth_trying

    def forget_skipped(self) -> None:
        """Once a run is under way from an earlier one."""
        self._all, self._skipped = self.usable, 0
