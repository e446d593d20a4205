"""The gRPC service that workers dial. The engine's own thread drives its event loop, which saves a hand-over."""

import asyncio
import hmac
from typing import Any

import grpc

from proxfed.protocol.stream import METHOD, OPTIONS, SECRET_KEY, SERVICE, FrameStream

_CLOSING_SECONDS = 2.0


class Service:
    """`Links` to the workers that know the secret, on a free port of the loopback interface."""

    def __init__(self, secret: str, host: str) -> None:
        self._host = host
        self._secret = secret.encode()
        self._streams: list[FrameStream] = []
        self._outboxes: list[asyncio.Queue[bytes | None]] = []
        self._inbox: asyncio.Queue[tuple[int, bytes | None]] = asyncio.Queue()
        self._loop = asyncio.new_event_loop()
        self.address = self._loop.run_until_complete(self._listen())

    @property
    def wire_bytes(self) -> int:
        return sum(stream.bytes for stream in self._streams)

    def send(self, worker: int, frame: bytes) -> None:
        self._outboxes[worker].put_nowait(frame)

    def receive(self) -> tuple[int, bytes | None]:
        return self._loop.run_until_complete(self._inbox.get()) if self._inbox.empty() else self._inbox.get_nowait()

    def close(self) -> None:
        for outbox in self._outboxes:
            outbox.put_nowait(None)
        self._loop.run_until_complete(self._server.stop(_CLOSING_SECONDS))
        self._loop.close()

    async def _listen(self) -> str:
        self._server = grpc.aio.server(options=OPTIONS)
        handlers = {METHOD: grpc.stream_stream_rpc_method_handler(self._exchange)}
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, handlers)])
        port = self._server.add_insecure_port(f"{self._host}:0")
        await self._server.start()
        return f"{self._host}:{port}"

    async def _exchange(self, _: object, context: Any) -> None:
        offered = dict(context.invocation_metadata()).get(SECRET_KEY, "")
        if not hmac.compare_digest(offered.encode(), self._secret):
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, "this run's secret is missing or wrong")
        worker, stream = len(self._streams), FrameStream(context)
        outbox: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._streams.append(stream)
        self._outboxes.append(outbox)
        try:
            while (answer := await stream.read()) is not None:
                self._inbox.put_nowait((worker, answer))
                if (request := await outbox.get()) is None:
                    break
                await stream.write(request)
        finally:
            # Also reached by the cancellation with which gRPC reports a broken connection.
            self._inbox.put_nowait((worker, None))
