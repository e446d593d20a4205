"""A worker's gRPC stream to the server, dialled again whenever it breaks."""

import asyncio
import contextlib
import socket
import ssl
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor

import grpc

from proxfed.client.worker import Worker
from proxfed.errors import InputError, RunError
from proxfed.protocol import tls
from proxfed.protocol.address import Address
from proxfed.protocol.certificates import Identity
from proxfed.protocol.stream import ABORTED, METHOD, OPTIONS, REFUSED, SECRET_KEY, SERVICE, TLS_REQUIRED, FrameStream

HEARTBEAT_SECONDS = 0.1
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_KNOCK_SECONDS = 10.0


class Connection:
    def __init__(self, address: str, secret: str = "", identity: Identity | None = None) -> None:
        self._address, self._secret, self._identity = Address.parse(address), secret, identity

    def work(self, worker: Worker, tell: Callable[[str], None] = lambda _: None) -> None:
        """Answer the server until its run is over. Waits for a server that is absent; raises if it refuses."""
        pause = _FIRST_PAUSE
        # One thread, so that a request that lost its connection ends before the next begins.
        with ThreadPoolExecutor(1) as thread:
            while True:
                self._was_heard, self._cause = False, ""
                if self._identity is None or self._knock():
                    asyncio.run(self._converse(worker, thread))
                if worker.finished:
                    return
                if self._was_heard:
                    pause = _FIRST_PAUSE
                elif self._identity is None:
                    self._knock()
                if pause == _FIRST_PAUSE:
                    tell(f"waiting for the server at {self._address}{self._cause}")
                time.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)

    def _knock(self) -> bool:
        """Whether the server is there. gRPC reports a failed handshake as an absent server, and this does not."""
        try:
            with socket.create_connection(self._address, _KNOCK_SECONDS) as plain:
                if self._identity is None:
                    plain.sendall(b"\n")
                    if plain.recv(len(TLS_REQUIRED)) == TLS_REQUIRED:
                        raise InputError(f"the server at {self._address} uses TLS; pass --keys in place of --insecure")
                    return True
                context = tls.context(self._identity, as_server=False)
                with context.wrap_socket(plain, server_hostname=self._address.host) as secured:
                    # In TLS 1.3 the verdict on our certificate comes after the handshake, in place of gRPC's greeting.
                    return bool(secured.recv(1))
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError):
            return False
        except ssl.SSLError as error:
            raise InputError(f"cannot join the server at {self._address}: {tls.cause(error)}") from None
        except OSError as error:
            self._cause = f" ({error.strerror or error})"
            return False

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

    async def _converse(self, worker: Worker, thread: Executor) -> None:
        loop = asyncio.get_running_loop()
        async with self._channel() as channel:
            call = channel.stream_stream(f"/{SERVICE}/{METHOD}")(metadata=((SECRET_KEY, self._secret),))
            stream = FrameStream(call)
            # Either means that the stream has ended. Its status says why.
            with contextlib.suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
                await stream.write(await loop.run_in_executor(thread, worker.hello))
                while (frame := await stream.read()) is not None:
                    self._was_heard = True
                    answer = loop.run_in_executor(thread, worker.answer, frame)
                    del frame
                    while (await asyncio.wait([answer], timeout=HEARTBEAT_SECONDS))[1]:
                        await stream.beat()
                    await stream.write(answer.result())
                    del answer
            code, details = await call.code(), await call.details()
        if code in (REFUSED, grpc.StatusCode.UNAUTHENTICATED):
            raise InputError(f"the server refuses: {details}")
        if code == grpc.StatusCode.UNIMPLEMENTED:
            raise InputError(f"{self._address} does not speak this version of proxfed's protocol; check the address")
        if code == ABORTED:
            raise RunError(f"the server ended the run: {details}")
