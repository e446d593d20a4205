"""Refuses what will not fit in memory or in a frame, before the first round. The estimates err on the low side."""

import math
from typing import Any

import numpy as np

from proxfed import memory
from proxfed.algorithms.base import Algorithm
from proxfed.compressors.plugin import Compressor
from proxfed.errors import InputError
from proxfed.protocol.codec import MOST_FRAME_BYTES
from proxfed.protocol.wire_choice import wire_for
from proxfed.scratch import Scratch

# The vectors of the model's size that any run's server and each of its workers hold at their peak, with the frames, the
# sums and the checkpoints. benchmarks/server_memory.py measures the server's.
_SERVER_VECTORS, _WORKER_VECTORS = 20, 10
_VALUE_BYTES = 8


def require_room_for_model(dimension: int, local_workers: int = 0) -> None:
    """This needs only the model's size, and so comes before anything of that size is made."""
    remedy = "use a smaller model, or check the data's largest index"
    needed = _VALUE_BYTES * dimension * (_SERVER_VECTORS + local_workers * _WORKER_VECTORS)
    memory.require_memory(needed, f"data: a model of {dimension:,} coordinates", remedy)
    if _VALUE_BYTES * dimension > MOST_FRAME_BYTES:
        raise InputError(f"data: a model of {dimension:,} coordinates does not fit a frame of 2 GiB; {remedy}")


def require_room_for_method(
    name: str, algorithm: Algorithm[Any, Any], compressor: Compressor | None, rounds: int | None
) -> None:
    """`rounds` is the run's limit."""
    problem, most = algorithm.problem, math.inf if rounds is None else rounds
    wire = wire_for(algorithm, np.arange(problem.n), compressor, Scratch())
    own = algorithm.server_vectors(most) + wire.server_vectors(problem.participation.expected_size, most)
    who = f"algorithm: with {problem.n:,} clients and {problem.d:,} coordinates, the server of {name}"
    remedy = "it keeps vectors for each client or each past round, so use fewer of those, or a main method at 64 bits"
    memory.require_memory(int(_VALUE_BYTES * problem.d * (_SERVER_VECTORS + own)), who, remedy)
