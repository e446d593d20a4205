"""The maskers of a worker's clients, and the collector that turns their replies into masked messages."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import Aggregation
from proxfed.aggregation.secure.group_sum import GroupSum
from proxfed.aggregation.secure.keys import Credentials, Part
from proxfed.aggregation.secure.masker import VIEW_BYTES, Masker, Refused
from proxfed.arrays import Floats, Ints
from proxfed.protocol.exchange import ReplyCollector
from proxfed.protocol.frame_sizes import masked_body_bytes
from proxfed.protocol.messages import Replies, Work

# Even a float32 holds such a word exactly.
_VIEW_WORD = np.dtype("<u2")


class SiteSums:
    """It serves one set-up. Clients go by the method's numbers."""

    def __init__(self, credentials: Mapping[int, tuple[int, Credentials]]) -> None:
        """Each client has its position in the config, and its credentials."""
        self.maskers = {client: Masker(own, position) for client, (position, own) in credentials.items()}
        # Of the request that is being answered. It is 0 unless the server asks for a masked sum.
        self.number = 0
        self._pending_views: dict[int, bytes] = {}

    def credentials(self, client: int) -> Credentials:
        return self.maskers[client].credentials

    def by_group(self, clients: Sequence[int]) -> list[list[int]]:
        """The groups come in the order of their first clients."""
        groups: dict[str, list[int]] = {}
        for client in sorted(clients):
            groups.setdefault(self.credentials(client).group[0].name, []).append(client)
        return list(groups.values())

    def view(self, client: int, shown: bytes) -> bytes:
        return self.maskers[client].view(shown)

    def collector(self, aggregation: Aggregation, shown: Callable[[int], bytes]) -> ReplyCollector:
        """`shown` gives all that a client was shown in this request. The members of a group must agree on it."""
        return _MaskedCollector(self, aggregation, shown)

    def start(self) -> None:
        """The clients are in their first state, also if they have played rounds in this set-up."""
        self._pending_views = {}
        for masker in self.maskers.values():
            masker.start()

    def pending_view(self, client: int) -> bytes:
        """That of its last round."""
        return self._pending_views.get(client, b"")

    def commit(self, client: int, *parts: Part) -> None:
        """Its last round is confirmed, and `parts` came with the confirmation."""
        self.maskers[client].commit(self.pending_view(client), *parts)

    def masked(self, sums: Mapping[str, GroupSum], views: dict[int, bytes], work: Work | None) -> Replies:
        """A message for each group. `sums` go by the name of a group's first card."""
        messages, separate_bytes = [], 0
        if work:
            self._pending_views = views
        for members in self.by_group(list(views)):
            total = sums[self.credentials(members[0]).group[0].name]
            is_alike = len({views[client] for client in members}) == 1
            cancelled = {self.credentials(client).name for client in members if is_alike}
            for client in members:
                total.add_local_steps(work.steps_of.get(client, work.local_steps) if work else 0)
                total.add_pads(self.maskers[client].pads(self.number, views[client], total.pad_size, cancelled))
            messages.append(total.pack())
            separate_bytes += len(members) * masked_body_bytes(total.size)
        return Replies(masked=messages, separate_bytes=separate_bytes if len(self.maskers) > 1 and not work else 0)


class _MaskedCollector(ReplyCollector):
    def __init__(self, sums: SiteSums, aggregation: Aggregation, shown: Callable[[int], bytes]) -> None:
        if not sums.number:
            raise Refused("the server asks for values without a mask")
        self._site, self._aggregation, self._shown = sums, aggregation, shown
        self._sums: dict[str, GroupSum] = {}
        self._views: dict[int, bytes] = {}

    def add(self, clients: list[int], replies: Any) -> None:
        for place, client in enumerate(clients):
            group = self._site.credentials(client).group
            if group[0].name not in self._sums:
                self._sums[group[0].name] = GroupSum(self._aggregation.group_fields(client), len(group))
            self._sums[group[0].name].add_terms(self._aggregation.contribution([client], replies[place : place + 1]))
            self._views[client] = self._site.view(client, self._shown(client))

    def replies(self, work: Work | None = None) -> Replies:
        """Only a round has `work`. Of that, only the local steps leave, and they are masked too."""
        return self._site.masked(self._sums, self._views, work)


class CommittedViews:
    """The clients' digests of their committed rounds, as a `StateTable`, so that their shards hold them."""

    shape = (VIEW_BYTES // _VIEW_WORD.itemsize,)

    def __init__(self, sums: SiteSums) -> None:
        self._maskers = list(sums.maskers.values())

    def read(self, rows: Ints) -> Floats:
        words: Any = np.array([np.frombuffer(self._maskers[row].committed, _VIEW_WORD) for row in rows], np.float32)
        return np.asarray(words)

    def write(self, rows: Ints, values: Floats) -> None:
        for row, words in zip(rows, values, strict=True):
            self._maskers[row].committed = words.astype(_VIEW_WORD).tobytes()

    def is_initial(self, row: int) -> bool:
        return False
