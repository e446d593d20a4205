"""The gRPC service that workers dial. The engine's own thread drives its event loop, which saves a hand-over."""

import asyncio
import contextlib
import hmac
import itertools
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import unquote

import grpc

from proxfed.errors import InputError
from proxfed.protocol.chunks import redial_chunk
from proxfed.protocol.codec import SERVICE
from proxfed.protocol.messages import ProtocolError
from proxfed.transport import keepalive
from proxfed.transport.address import Address
from proxfed.transport.certificates import Identity
from proxfed.transport.links import Arrival, Peer
from proxfed.transport.server_link import BrokenAnswers, LoneChunk, ServerLink
from proxfed.transport.sockets import Sockets
from proxfed.transport.stream import ABORTED, METHOD, OPTIONS, REFUSED, SECRET_KEY, Status, is_resumable
from proxfed.transport.tls_proxy import TlsProxy

_ANY_LOOPBACK_PORT = Address("127.0.0.1", 0)
_CLOSING_SECONDS = 1.0
# gRPC limits the size of a status's text.
_LONGEST_REASON = 600
# After a chunk as recent as this, the system is not asked about the socket.
_RECENT_SECONDS = 0.05
# How often the server looks for dead connections within `keepalive.DEAD_SECONDS`.
_LOOKS = 12


class GrpcServer:
    """`Links` to the workers that know the secret and, given an identity, hold a certificate of its authority."""

    def __init__(
        self,
        address: Address = _ANY_LOOPBACK_PORT,
        secret: str = "",
        identity: Identity | None = None,
        warn: Callable[[str], None] = lambda _: None,
        silence_limit: float | None = None,
    ) -> None:
        """`silence_limit` is the shortest silence after which the run goes on without a worker."""
        self._silence_limit, self._is_resumable = silence_limit, is_resumable(address, secret)
        self._sockets, self._broken = Sockets(), BrokenAnswers()
        self._secret, self._warn = secret.encode(), warn
        self._links: dict[int, ServerLink] = {}
        self._numbers, self._bytes_of_closed_links = itertools.count(), 0
        self._arrivals: deque[Arrival] = deque()
        self._warnings: deque[str] = deque()
        self._proxy: TlsProxy | None = None
        self._listener: asyncio.Server | None = None
        self._is_receiving = False
        _refuse_unusable(address)
        self._loop = asyncio.new_event_loop()
        self.address = self._loop.run_until_complete(self._listen(address, identity))
        self._cut_the_dead(time.monotonic())

    @property
    def wire_bytes(self) -> int:
        return self._bytes_of_closed_links + sum(link.stream.bytes for link in self._links.values())

    def send(self, link: int, frame: bytes, most_answer_bytes: int) -> None:
        if link in self._links:
            self._links[link].stream.assembler.most_bytes = most_answer_bytes
            self._links[link].outbox.put_nowait(frame)
            self._links[link].is_welcome = True

    def receive(self, seconds: float) -> Arrival | None:
        if not self._arrivals:
            timer, self._is_receiving = self._loop.call_later(seconds, self._loop.stop), True
            try:
                self._loop.run_forever()
            finally:
                self._is_receiving = False
                timer.cancel()
        while self._warnings:
            self._warn(self._warnings.popleft())
        return self._arrivals.popleft() if self._arrivals else None

    def heard(self, link: int) -> float:
        if link not in self._links:
            return time.monotonic()
        if time.monotonic() - (heard := self._links[link].stream.heard) < _RECENT_SECONDS:
            return heard
        return max(heard, self._sockets.heard(self._links[link].origin) or heard)

    def peer(self, link: int) -> Peer:
        # A link that has ended is certified as nobody.
        return self._links[link].peer if link in self._links else Peer(certified="")

    def end(self, link: int, reason: str, at_fault: bool) -> None:
        if link in self._links:
            self._links[link].outbox.put_nowait(Status(REFUSED if at_fault else ABORTED, reason[:_LONGEST_REASON]))
            self._links[link].is_welcome = False

    def close(self) -> None:
        for link in self._links.values():
            link.outbox.put_nowait(Status(grpc.StatusCode.OK))
        self._loop.run_until_complete(self._stop())
        self._loop.close()

    async def _listen(self, address: Address, identity: Identity | None) -> Address:
        self._server = grpc.aio.server(options=[*OPTIONS, *keepalive.server_options(self._silence_limit)])
        handlers = {METHOD: grpc.stream_stream_rpc_method_handler(self._exchange)}
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, handlers)])
        inner = _ANY_LOOPBACK_PORT if identity else address
        inner = inner._replace(port=self._server.add_insecure_port(str(inner)))
        await self._server.start()
        if identity is None:
            return inner
        self._proxy = TlsProxy(identity, inner, self._warnings.append)
        if _is_every_interface_of_ipv6(address):
            # asyncio would take IPv6 alone.
            self._listener = await asyncio.start_server(self._proxy.handle, sock=_listening_socket(address))
        else:
            self._listener = await asyncio.start_server(self._proxy.handle, *address)
        return address._replace(port=self._listener.sockets[0].getsockname()[1])

    async def _stop(self) -> None:
        if self._listener:
            self._listener.close()
        await self._server.stop(_CLOSING_SECONDS)
        # The proxy may still hold a last status, on its way to a site.
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            _, unfinished = await asyncio.wait(others, timeout=_CLOSING_SECONDS)
            for task in unfinished:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

    async def _exchange(self, _: object, context: Any) -> None:
        host, _, port = unquote(context.peer()).partition(":")[2].rpartition(":")
        direct = Address.of_socket((host.strip("[]"), int(port))), None
        # Behind the proxy, a connection that did not come through it has no peer.
        peer = self._proxy.peers.get(int(port)) if self._proxy else direct
        offered = dict(context.invocation_metadata()).get(SECRET_KEY, "")
        if peer is None or not hmac.compare_digest(offered.encode(), self._secret):
            await context.abort(
                grpc.StatusCode.UNAUTHENTICATED, "the secret or certificate is missing, wrong or shut out"
            )
        assert peer is not None
        number, link = next(self._numbers), ServerLink(context, peer[0], peer[1], self._is_resumable)
        self._links[number] = link
        self._sockets.forget(link.origin)
        reading = asyncio.create_task(self._read(number, link))
        try:
            # A write fails when the connection is gone, which is reported below.
            with contextlib.suppress(grpc.aio.BaseError):
                await link.write_until_the_end()
        finally:
            # Also reached by the cancellation with which gRPC reports a broken connection.
            reading.cancel()
            self._broken.keep(link)
            self._sockets.forget(link.origin)
            self._bytes_of_closed_links += self._links.pop(number).stream.bytes
            self._arrive(Arrival(number, None))

    async def _read(self, number: int, link: ServerLink) -> None:
        try:
            if (frame := await link.read()) is not None:
                self._greet(link)
            while frame is not None:
                self._arrive(Arrival(number, frame))
                del frame
                frame = await link.read()
        except ProtocolError as error:
            self._arrive(Arrival(number, None, str(error)))
        else:
            link.outbox.put_nowait(Status(grpc.StatusCode.UNAVAILABLE))

    def _greet(self, link: ServerLink) -> None:
        self._broken.hand_over(link, self._links.values())
        # Our own workers, who have the secret, are ended with the run.
        if self._silence_limit and not self._secret:
            link.outbox.put_nowait(LoneChunk(redial_chunk(max(keepalive.REDIAL_SECONDS, 2 * self._silence_limit))))

    def _cut_the_dead(self, last_look: float) -> None:
        """It counts looks, and not seconds, so that a server that was itself held up blames nobody."""
        now = time.monotonic()
        for link in self._links.values():
            heard = link.stream.heard if link.stream.heard > last_look else self._sockets.heard(link.origin)
            link.silent_looks = 0 if heard is None or heard > last_look else link.silent_looks + 1
            if link.silent_looks >= _LOOKS - 1:
                self._sockets.cut(link.origin)
        self._broken.discard_old()
        self._loop.call_later(keepalive.DEAD_SECONDS / _LOOKS, self._cut_the_dead, now)

    def _arrive(self, arrival: Arrival) -> None:
        self._arrivals.append(arrival)
        if self._is_receiving:
            self._loop.stop()


def first_free(addresses: Sequence[Address]) -> Address:
    """If none is, the last, for `Service` to refuse."""
    for address in addresses[:-1]:
        with contextlib.suppress(InputError):
            _refuse_unusable(address)
            return address
    return addresses[-1]


def _refuse_unusable(address: Address) -> None:
    """gRPC would not say why it cannot listen."""
    try:
        _listening_socket(address).close()
    except OSError as error:
        cause = (error.strerror or "").partition(" (while")[0]
        raise InputError(f"cannot listen on {address} ({cause}); choose another address or port") from None


def _listening_socket(address: Address) -> socket.socket:
    family = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0][0]
    return socket.create_server(address, family=family, dualstack_ipv6=_is_every_interface_of_ipv6(address))


def _is_every_interface_of_ipv6(address: Address) -> bool:
    return ":" in address.host and not address.host.strip("0:") and socket.has_dualstack_ipv6()
