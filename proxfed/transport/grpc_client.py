"""A worker's gRPC stream to the server, dialled again whenever it breaks."""

import asyncio
import contextlib
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any

import grpc

from proxfed.errors import InputError, RunError
from proxfed.protocol.codec import SERVICE
from proxfed.transport import tls
from proxfed.transport.address import Address
from proxfed.transport.certificates import Identity
from proxfed.transport.heartbeat import Heartbeat
from proxfed.transport.links import Responder
from proxfed.transport.stream import ABORTED, METHOD, OPTIONS, REFUSED, SECRET_KEY, TLS_REQUIRED, FrameStream

# Either means that the stream has ended. Its status says why.
_ENDED = (grpc.aio.AioRpcError, asyncio.InvalidStateError)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_KNOCK_SECONDS = 10.0


class GrpcClient:
    def __init__(self, address: str, secret: str = "", identity: Identity | None = None) -> None:
        self._address, self._secret, self._identity = Address.parse(address), secret, identity

    def work(self, worker: Responder, tell: Callable[[str], None] = lambda _: None) -> None:
        """Answer the server until its run is over. Waits for a server that is absent; raises if it refuses."""
        pause = _FIRST_PAUSE
        while True:
            self._was_heard, self._cause = False, ""
            self._converse(worker)
            if worker.finished:
                return
            if self._was_heard:
                pause = _FIRST_PAUSE
            else:
                self._knock()
            if pause == _FIRST_PAUSE:
                tell(f"waiting for the server at {self._address}{self._cause}")
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _knock(self) -> None:
        """Finds why a dial failed. gRPC reports a failed handshake as an absent server, and this does not."""
        try:
            with socket.create_connection(self._address, _KNOCK_SECONDS) as plain:
                if self._identity is None:
                    plain.sendall(b"\n")
                    if plain.recv(len(TLS_REQUIRED)) == TLS_REQUIRED:
                        raise InputError(f"the server at {self._address} uses TLS; pass --keys in place of --insecure")
                    return
                context = tls.context(self._identity, as_server=False)
                with context.wrap_socket(plain, server_hostname=self._address.host) as secured:
                    # In TLS 1.3 the verdict on our certificate comes after the handshake, in place of gRPC's greeting.
                    secured.recv(1)
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError):
            pass
        except ssl.SSLError as error:
            raise InputError(f"cannot join the server at {self._address}: {tls.cause(error)}") from None
        except OSError as error:
            self._cause = f" ({error.strerror or error})"

    def _channel(self) -> grpc.aio.Channel:
        # With the scheme, a host named `unix` is still a host.
        target = f"dns:///{self._address}"
        options = (*OPTIONS, ("grpc.service_config_disable_resolution", 1))
        if self._identity is None:
            return grpc.aio.insecure_channel(target, options)
        credentials = grpc.ssl_channel_credentials(
            self._identity.authority, self._identity.key, self._identity.certificate
        )
        return grpc.aio.secure_channel(target, credentials, options)

    async def _dial(self) -> tuple[grpc.aio.Channel, Any]:
        channel = self._channel()
        return channel, channel.stream_stream(f"/{SERVICE}/{METHOD}")(metadata=((SECRET_KEY, self._secret),))

    def _converse(self, worker: Responder) -> None:
        """The event loop runs only to send and receive. In between, the heartbeat's thread may run it."""
        with asyncio.Runner() as runner:
            run = runner.get_loop().run_until_complete
            channel, call = run(self._dial())
            stream = FrameStream(call)

            def beat() -> None:
                with contextlib.suppress(*_ENDED):
                    run(stream.beat())

            try:
                with contextlib.suppress(*_ENDED), Heartbeat(beat, lambda: worker.heartbeat_seconds) as heartbeat:
                    frame = run(stream.exchange(worker.hello()))
                    while frame is not None:
                        self._was_heard = True
                        frame = heartbeat.during(worker.answer, frame)
                        frame = run(stream.exchange(frame))
                code, details = run(call.code()), run(call.details())
            finally:
                run(channel.close())
        if code in (REFUSED, grpc.StatusCode.UNAUTHENTICATED):
            raise InputError(f"the server refuses: {details}")
        if code == grpc.StatusCode.UNIMPLEMENTED:
            raise InputError(f"{self._address} does not speak this version of proxfed's protocol; check the address")
        if code == ABORTED:
            raise RunError(f"the server ended the run: {details}")
