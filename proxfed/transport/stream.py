"""Whole frames over one gRPC stream, and the settings that both of its ends share."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import grpc

from proxfed.protocol.chunks import (
    CHUNK_BYTES,
    HEARTBEAT,
    SMALL_FRAME_BYTES,
    FrameAssembler,
    to_chunks,
    to_resumable_chunks,
)
from proxfed.transport.address import Address

METHOD = "Exchange"
SECRET_KEY = "proxfed-secret"
# How the server ends a stream for good: the worker is at fault, or the run is over without a model.
REFUSED, ABORTED = grpc.StatusCode.FAILED_PRECONDITION, grpc.StatusCode.ABORTED
OPTIONS = (
    # gRPC would otherwise route through the host in `http_proxy`, and let a second process share the port.
    ("grpc.enable_http_proxy", 0),
    ("grpc.so_reuseport", 0),
    # gRPC would size its window by pings of its own, which cost a small model more bytes than its rounds do. A wide
    # window from the start serves a large one as well.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 8 << 20),
    # A worker paces its own redialling, so a new channel must not inherit the last one's back-off.
    ("grpc.use_local_subchannel_pool", 1),
)
# Either means that the stream has ended. Its status says why.
ENDED = (grpc.aio.AioRpcError, asyncio.InvalidStateError)
# A frame that crosses within this time needs no heartbeat, and no notice.
_QUICK_SECONDS = 0.1


class Status(NamedTuple):
    code: Any
    details: str = ""


def is_resumable(server: Address, secret: str) -> bool:
    """Our own workers on the server's machine have no link that could be slow or break, and save the extra chunks."""
    return not (secret and server.is_loopback)


class FrameStream:
    """`call` is either end of a `grpc.aio` stream of raw bytes."""

    def __init__(self, call: Any, is_resumable: bool, sender: bytes = b"") -> None:
        self._call, self._is_resumable, self._sender = call, is_resumable, sender
        self.assembler = FrameAssembler()
        # All protobuf bytes that were written and read.
        self.bytes = 0
        # When the last chunk arrived, on the monotonic clock.
        self.heard = time.monotonic()
        # The most that goes as one chunk, and the size and the time of the last frame that was written.
        self._whole_bytes, self._written = SMALL_FRAME_BYTES, (0, self.heard)

    async def beat(self) -> None:
        await self.write_chunk(HEARTBEAT)

    async def write_chunk(self, chunk: bytes) -> None:
        self.bytes += len(chunk)
        await self._call.write(chunk)

    async def write(self, frame: bytes) -> None:
        start = self.assembler.take_offer(frame)
        is_announced = self._is_resumable and len(frame) > self._whole_bytes
        self._written = len(frame), time.monotonic()
        for chunk in to_resumable_chunks(frame, start, self._sender) if is_announced else to_chunks(frame):
            self.bytes += len(chunk)
            await self._call.write(chunk)

    async def read(self, beat: Callable[[], Awaitable[None]], interval: float) -> bytes | None:
        """The next frame, or None once the other end has closed the stream.

        While a large one arrives, `beat` is called at that interval: its sender would otherwise hear nothing all along.
        """
        beating: tuple[asyncio.Event, asyncio.Task[None]] | None = None
        try:
            while (chunk := await self._call.read()) is not grpc.aio.EOF:
                self.heard = time.monotonic()
                self.bytes += len(chunk)
                if (frame := self.assembler.add(chunk)) is not None:
                    self._adapt()
                    return frame
                if self.assembler.is_under_way and not beating:
                    beating = (arrived := asyncio.Event()), asyncio.create_task(_beat_until(arrived, beat, interval))
            return None
        finally:
            if beating:
                # To cancel a write would cancel the whole stream.
                beating[0].set()
                await beating[1]

    def _adapt(self) -> None:
        """A quick reply shows a link on which the last frame was not worth cutting."""
        size, when = self._written
        is_quick = self.heard - when < _QUICK_SECONDS
        self._whole_bytes = min(max(self._whole_bytes, 2 * size), CHUNK_BYTES) if is_quick else SMALL_FRAME_BYTES


async def _beat_until(arrived: asyncio.Event, beat: Callable[[], Awaitable[None]], interval: float) -> None:
    pause = min(_QUICK_SECONDS, interval)
    with contextlib.suppress(*ENDED):
        while not arrived.is_set():
            try:
                async with asyncio.timeout(pause):
                    await arrived.wait()
            except TimeoutError:
                await beat()
                pause = interval
