"""Whole frames over one gRPC stream, and the settings that both of its ends share."""

import time
from typing import Any

import grpc

from proxfed.protocol.codec import HEARTBEAT, FrameAssembler, to_chunks

METHOD = "Exchange"
SECRET_KEY = "proxfed-secret"
# How the server ends a stream for good: the worker is at fault, or the run is over without a model.
REFUSED, ABORTED = grpc.StatusCode.FAILED_PRECONDITION, grpc.StatusCode.ABORTED
# What a port with TLS answers to a connection without.
TLS_REQUIRED = b"proxfed: TLS required\n"
OPTIONS = (
    # gRPC would otherwise route through the host in `http_proxy`, and let a second process share the port.
    ("grpc.enable_http_proxy", 0),
    ("grpc.so_reuseport", 0),
    # Pings find a connection that a power cut or a partition has left open at one end.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.max_ping_strikes", 0),
    # gRPC would size its window by pings of its own, which cost a small model more bytes than its rounds do. A wide
    # window from the start serves a large one as well.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 8 << 20),
    # A worker paces its own redialling, so a new channel must not inherit the last one's back-off.
    ("grpc.use_local_subchannel_pool", 1),
)


class FrameStream:
    """`call` is either end of a `grpc.aio` stream of raw bytes."""

    def __init__(self, call: Any) -> None:
        self._call = call
        self.assembler = FrameAssembler()
        # All protobuf bytes that were written and read.
        self.bytes = 0
        # When the last chunk arrived, on the monotonic clock.
        self.heard = time.monotonic()

    async def beat(self) -> None:
        self.bytes += len(HEARTBEAT)
        await self._call.write(HEARTBEAT)

    async def write(self, frame: bytes) -> None:
        for chunk in to_chunks(frame):
            self.bytes += len(chunk)
            await self._call.write(chunk)

    async def exchange(self, frame: bytes) -> bytes | None:
        await self.write(frame)
        return await self.read()

    async def read(self) -> bytes | None:
        """The next frame, or None once the other end has closed the stream."""
        while (chunk := await self._call.read()) is not grpc.aio.EOF:
            self.heard = time.monotonic()
            self.bytes += len(chunk)
            if (frame := self.assembler.add(chunk)) is not None:
                return frame
        return None
