"""The floor of a round between processes: a frame to each peer and one back, over bare gRPC streams on loopback."""

import asyncio
import contextlib
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.so_reuseport", 0)]
_WARM_UP = 100


def answer(size: int) -> None:
    """Prints its port, and serves until its input closes, so that it cannot outlive the benchmark."""
    reply = bytes(size)

    def echo(frames: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        return (reply for _ in frames)

    handler = grpc.method_handlers_generic_handler("Floor", {"Echo": grpc.stream_stream_rpc_method_handler(echo)})
    server = grpc.server(ThreadPoolExecutor(1), [handler], options=_OPTIONS)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(port, flush=True)
    sys.stdin.read()
    server.stop(None).wait()


async def _ask(ports: list[int], frame: bytes, rounds: int) -> float:
    async with contextlib.AsyncExitStack() as stack:
        channels = [grpc.aio.insecure_channel(f"127.0.0.1:{port}", _OPTIONS) for port in ports]
        calls = [(await stack.enter_async_context(channel)).stream_stream("/Floor/Echo")() for channel in channels]

        async def seconds_of(count: int) -> float:
            start = time.perf_counter()
            for _ in range(count):
                for call in calls:
                    await call.write(frame)
                for call in calls:
                    await call.read()
            return time.perf_counter() - start

        await seconds_of(_WARM_UP)
        return await seconds_of(rounds) / rounds


def round_seconds(peers: int, down: int, up: int, rounds: int) -> float:
    """`down` and `up` are the bytes of one peer's frames."""
    command, pipe = [sys.executable, "-m", "peers.grpc_echo", str(up)], subprocess.PIPE
    with contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(subprocess.Popen(command, cwd=Path(__file__).parents[1], stdin=pipe, stdout=pipe))
            for _ in range(peers)
        ]
        return asyncio.run(_ask([int(process.stdout.readline()) for process in processes], bytes(down), rounds))


if __name__ == "__main__":
    answer(int(sys.argv[1]))
