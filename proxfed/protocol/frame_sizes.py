"""What the frames around the messages take on a connection that serves one client.

They are worked out, and not measured, so that `total_bytes` is the same with any workers.
"""

from functools import lru_cache

from proxfed.protocol.codec import field_size, number_size

# Hello, with a host's name of usual length, and the roster.
GREETING_BYTES = 88
# The chunks and the sequence numbers of a short request and its answer.
TRIP_BYTES = 9
# The fields that hold a further request of a frame, and its answer.
FURTHER_REQUEST_BYTES = 5
# A client's number of rows, where a method weighs by it.
ROWS_BYTES = 4
# Under secure sums: the roster's fingerprint and a client's nonce, and the number of each request for a sum.
SECURE_GREETING_BYTES, NUMBER_BYTES = 57, 6
_REQUESTS_BEFORE_ROUND_ONE = 2
_DURATION_BYTES = 3


def round_request_bytes(round: int, broadcast: int, metadata: int, aggregate: int) -> int:
    """Beyond messages of these sizes. The aggregate is this round's, and comes with a later frame."""
    return _request_bytes(number_size(round), _sequence_bytes(round), broadcast, metadata, aggregate)


def round_answer_bytes(round: int, reply: int, local_steps: int) -> int:
    """Beyond a message of this size."""
    inside = number_size(reply) + _DURATION_BYTES + (number_size(local_steps) if local_steps != 1 else 0)
    inside += number_size(reply + inside) + _sequence_bytes(round)
    return inside + number_size(reply + inside)


def masked_body_bytes(message: int) -> int:
    """Of an answer with one masked message of this size, without the rest of its frame."""
    return field_size(message) + field_size(0)


def masked_round_bytes(round: int, reply: int) -> int:
    """In place of `round_answer_bytes`."""
    inside = field_size(0) + _sequence_bytes(round)
    return inside + number_size(reply + inside)


def _sequence_bytes(round: int) -> int:
    return number_size(round + _REQUESTS_BEFORE_ROUND_ONE)


@lru_cache(maxsize=256)
def _request_bytes(number: int, sequence: int, broadcast: int, metadata: int, aggregate: int) -> int:
    inside = number + sum(number_size(size) for size in (broadcast, metadata) if size)
    inside += number_size(broadcast + metadata + inside) + sequence
    if aggregate:
        confirmation = number + number_size(aggregate)
        inside += confirmation + number_size(aggregate + confirmation)
    return inside + number_size(broadcast + metadata + aggregate + inside)
