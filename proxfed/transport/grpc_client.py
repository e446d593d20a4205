"""A worker's gRPC stream to the server, dialled again whenever it breaks."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

import grpc

from proxfed.errors import InputError, RunError
from proxfed.protocol.chunks import SMALL_FRAME_BYTES, offer_chunk
from proxfed.protocol.codec import SERVICE
from proxfed.transport import keepalive
from proxfed.transport.address import Address
from proxfed.transport.certificates import Identity
from proxfed.transport.heartbeat import Heartbeat
from proxfed.transport.http_proxy import HttpProxy
from proxfed.transport.links import Responder
from proxfed.transport.route import Route
from proxfed.transport.stream import (
    ABORTED,
    ENDED,
    METHOD,
    OPTIONS,
    REFUSED,
    SECRET_KEY,
    FrameStream,
    Status,
    is_resumable,
)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_LATE_STATUS_SECONDS = 1.0


class GrpcClient:
    def __init__(
        self, address: str, secret: str = "", identity: Identity | None = None, proxy: HttpProxy | None = None
    ) -> None:
        self._route, self._secret = Route(Address.parse(address), identity, proxy), secret
        self._is_resumable = is_resumable(self._route.server, secret)

    def work(self, worker: Responder, tell: Callable[[str], None] = lambda _: None) -> None:
        """Answer the server until its run is over. Waits for a server that is absent; raises if it refuses."""
        self._sender = secrets.token_bytes(8)
        # What a broken connection has left of a request, and the last request with its answer if either is large.
        self._kept: Sequence[bytes] = ()
        self._last: tuple[bytes, bytes] | None = None
        outage = _Outage(self._route.server, tell)
        while True:
            self._was_heard, self._redial_seconds = False, 0
            if target := self._route.target():
                self._converse(worker, target)
            if worker.finished:
                return
            if self._was_heard:
                outage = _Outage(self._route.server, tell, self._redial_seconds)
            outage.wait("" if self._was_heard else self._route.obstacle())

    async def _dial(self, target: str) -> tuple[grpc.aio.Channel, "_Call"]:
        options = [*OPTIONS, *keepalive.worker_options(), *self._route.options()]
        if own := self._route.identity:
            credentials = grpc.ssl_channel_credentials(own.authority, own.key, own.certificate)
            channel = grpc.aio.secure_channel(target, credentials, options)
        else:
            channel = grpc.aio.insecure_channel(target, options)
        call = channel.stream_stream(f"/{SERVICE}/{METHOD}")(metadata=((SECRET_KEY, self._secret),))
        return channel, _Call(call)

    def _converse(self, worker: Responder, target: str) -> None:
        """The event loop runs only to send and receive. In between, the heartbeat's thread may run it."""
        with asyncio.Runner() as runner:
            run = runner.get_loop().run_until_complete
            channel, call = run(self._dial(target))
            stream = FrameStream(call.stream, self._is_resumable, self._sender)
            stream.assembler.kept, self._kept = self._kept, ()
            try:
                with contextlib.suppress(*ENDED):
                    self._answer_all(worker, stream, run)
                code, details = run(call.status())
            finally:
                run(channel.close())
        self._was_heard |= stream.assembler.is_under_way
        self._kept = stream.assembler.unfinished() or (self._last[:1] if self._last else ())
        if worker.finished:
            return
        if code in (REFUSED, grpc.StatusCode.UNAUTHENTICATED):
            raise InputError(f"the server refuses: {details}")
        if code == grpc.StatusCode.UNIMPLEMENTED:
            raise InputError(
                f"{self._route.server} does not speak this version of proxfed's protocol; check the address"
            )
        if code == ABORTED:
            raise RunError(f"the server ended the run: {details}")
        # A server that takes its leave in good order was interrupted, and will be back.
        self._redial_seconds = 0 if code == grpc.StatusCode.OK else stream.assembler.redial_seconds

    def _answer_all(
        self, worker: Responder, stream: FrameStream, run: Callable[[Coroutine[Any, Any, Any]], Any]
    ) -> None:
        def beat() -> None:
            with contextlib.suppress(*ENDED):
                run(stream.beat())

        async def exchange(frame: bytes) -> bytes | None:
            await stream.write(frame)
            return await stream.read(stream.beat, min(worker.heartbeat_seconds, keepalive.heartbeat_seconds()))

        if kept := stream.assembler.kept:
            run(stream.write_chunk(offer_chunk(kept, self._sender)))
        del kept
        with Heartbeat(beat, lambda: worker.heartbeat_seconds) as heartbeat:
            frame = run(exchange(worker.hello()))
            while frame is not None:
                self._was_heard = True
                frame = heartbeat.during(lambda request: self._answer(worker, request), frame)
                frame = run(exchange(frame))

    def _answer(self, worker: Responder, request: bytes) -> bytes:
        """An answer that was worked out again would differ, if only in its timings, and could not be continued."""
        if self._last and self._last[0] == request:
            return self._last[1]
        self._last = None
        answer = worker.answer(request)
        if self._is_resumable and max(len(request), len(answer)) > SMALL_FRAME_BYTES:
            self._last = request, answer
        return answer


class _Call:
    """Keeps the status that the server sent. gRPC replaces it by one of its own if a write fails, as it then must."""

    def __init__(self, stream: Any) -> None:
        self.stream, self._sent = stream, asyncio.get_running_loop().create_future()
        stream.add_done_callback(self._note)

    async def status(self) -> Status:
        last = Status(await self.stream.code(), await self.stream.details())
        await asyncio.wait([self._sent], timeout=_LATE_STATUS_SECONDS)
        return self._sent.result() if self._sent.done() else last

    def _note(self, stream: Any) -> None:
        status = Status(_result_of(stream.code()), _result_of(stream.details()))
        if status.code != grpc.StatusCode.INTERNAL and not self._sent.done():
            self._sent.set_result(status)


def _result_of(coroutine: Coroutine[Any, Any, Any]) -> Any:
    """Of one that has nothing to wait for."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value
    coroutine.close()
    return None


class _Outage:
    """The time without a server. Each cause is told once."""

    def __init__(self, server: Address, tell: Callable[[str], None], most_seconds: float = 0) -> None:
        self._server, self._tell, self._most_seconds = server, tell, most_seconds
        self._began, self._pause, self._told = time.monotonic(), _FIRST_PAUSE, set[str]()

    def wait(self, cause: str) -> None:
        minutes = f"{self._most_seconds / 60:,.0f} minutes"
        if self._most_seconds and time.monotonic() - self._began > self._most_seconds:
            raise RunError(
                f"the server at {self._server} has been away for {minutes}, and its run may have ended without this "
                "site; ask its operator for model.npz, or give the same command again to go on waiting"
            )
        if not self._told or (cause and cause not in self._told):
            is_limited = self._most_seconds and not self._told
            limit = f"; its run can end without this site, which gives up after {minutes}" if is_limited else ""
            self._tell(f"waiting for the server at {self._server}{cause}{limit}")
            self._told.add(cause)
        time.sleep(self._pause)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
