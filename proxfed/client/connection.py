"""A worker's gRPC stream to the server."""

import asyncio

import grpc

from proxfed.client.worker import Worker
from proxfed.errors import RunError
from proxfed.protocol.stream import METHOD, OPTIONS, SECRET_KEY, SERVICE, FrameStream


def work_for(address: str, secret: str, worker: Worker) -> None:
    """Dial the server and answer its frames until it closes the stream."""
    try:
        asyncio.run(_converse(address, secret, worker))
    except grpc.aio.AioRpcError as error:
        raise RunError(f"the connection to the server at {address} ended: {error.details()}") from None


async def _converse(address: str, secret: str, worker: Worker) -> None:
    async with grpc.aio.insecure_channel(address, options=OPTIONS) as channel:
        call = channel.stream_stream(f"/{SERVICE}/{METHOD}")(metadata=((SECRET_KEY, secret),))
        stream = FrameStream(call)
        try:
            await stream.write(worker.hello())
            while (frame := await stream.read()) is not None:
                await stream.write(worker.answer(frame))
        except asyncio.InvalidStateError:
            # The server ended the stream before a write. Reading raises its reason, if it gave one.
            await call.read()
