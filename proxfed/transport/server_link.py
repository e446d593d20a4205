"""The server's end of one connection, and what it keeps of a broken one."""

import asyncio
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from proxfed.protocol.chunks import HEARTBEAT, FrameAssembler, offer_chunk
from proxfed.transport import keepalive
from proxfed.transport.address import Address
from proxfed.transport.links import Peer
from proxfed.transport.stream import FrameStream, Status

_MOST_HELLO_BYTES = 4 << 20
# How long the beginning of an answer is kept for a worker that may never come back.
_KEPT_SECONDS = 600.0


class LoneChunk(NamedTuple):
    """One that is no part of a frame."""

    data: bytes


class ServerLink:
    def __init__(self, context: Any, origin: Address, certified: str | None, is_resumable: bool) -> None:
        self._context, self.origin, self.peer = context, origin, Peer(origin.host, certified)
        self.stream = FrameStream(context, is_resumable)
        self.stream.assembler.most_bytes = _MOST_HELLO_BYTES
        self.outbox = asyncio.Queue[bytes | LoneChunk | Status]()
        # Nothing is kept for a worker that was never let in, or was sent away.
        self.is_welcome = False
        # How many of the server's looks in a row have found that nothing arrived.
        self.silent_looks = 0

    async def read(self) -> bytes | None:
        return await self.stream.read(self._beat, keepalive.heartbeat_seconds())

    async def write_until_the_end(self) -> None:
        while not isinstance(item := await self.outbox.get(), Status):
            await (self.stream.write(item) if isinstance(item, bytes) else self.stream.write_chunk(item.data))
            del item
        self._context.set_code(item.code)
        self._context.set_details(item.details)

    async def _beat(self) -> None:
        self.outbox.put_nowait(LoneChunk(HEARTBEAT))


class BrokenAnswers:
    """The beginnings of large answers, until their workers dial again."""

    def __init__(self) -> None:
        self._kept: dict[tuple[str | None, bytes], tuple[FrameAssembler, float]] = {}

    def keep(self, link: ServerLink) -> None:
        assembler = link.stream.assembler
        if link.is_welcome and assembler.sender and assembler.unfinished():
            self._kept[_worker_of(link)] = assembler, time.monotonic()

    def hand_over(self, link: ServerLink, others: Iterable[ServerLink]) -> None:
        """To a link that has just said Hello. The broken one may be among the `others`, and not yet known as such."""
        if not link.stream.assembler.sender:
            return
        for other in others:
            if other is not link and _worker_of(other) == _worker_of(link):
                self.keep(other)
                other.is_welcome = False
        if kept := self._kept.pop(_worker_of(link), None):
            link.stream.assembler.kept, link.is_welcome = kept[0].unfinished(), True
            link.outbox.put_nowait(LoneChunk(offer_chunk(link.stream.assembler.kept)))

    def discard_old(self) -> None:
        self._kept = {key: kept for key, kept in self._kept.items() if time.monotonic() - kept[1] < _KEPT_SECONDS}


def _worker_of(link: ServerLink) -> tuple[str | None, bytes]:
    return link.peer.certified, link.stream.assembler.sender
