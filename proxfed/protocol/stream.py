"""Whole frames over one gRPC stream, and the settings that both of its ends share."""

from typing import Any

import grpc

from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import FrameAssembler, to_chunks

SERVICE = pb.DESCRIPTOR.services_by_name["Federation"].full_name
METHOD = "Exchange"
SECRET_KEY = "proxfed-secret"
OPTIONS = (
    # gRPC would otherwise route through the host in `http_proxy`, and let a second process share the port.
    ("grpc.enable_http_proxy", 0),
    ("grpc.so_reuseport", 0),
)


class FrameStream:
    """`call` is either end of a `grpc.aio` stream of raw bytes."""

    def __init__(self, call: Any) -> None:
        self._call = call
        self._assembler = FrameAssembler()
        # All protobuf bytes that were written and read.
        self.bytes = 0

    async def write(self, frame: bytes) -> None:
        for chunk in to_chunks(frame):
            self.bytes += len(chunk)
            await self._call.write(chunk)

    async def read(self) -> bytes | None:
        """The next frame, or None once the other end has closed the stream."""
        while (chunk := await self._call.read()) is not grpc.aio.EOF:
            self.bytes += len(chunk)
            if (frame := self._assembler.add(chunk)) is not None:
                return frame
        return None
