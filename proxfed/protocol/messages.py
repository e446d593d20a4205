"""The protocol's messages as plain values. The server and the workers know no others; `messages.proto` has their bytes.

A vector's length is not checked when it is decoded, since only its user knows what is due.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from proxfed.aggregation.gradient_probe import Probe
from proxfed.algorithms.problem import PlainValues, Problem
from proxfed.arrays import EMPTY, NOBODY, Buffer, Floats, Ints
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.scaling import Moments, Scaling
from proxfed.data.table import ReadOptions
from proxfed.errors import RunError

PROTOCOL_VERSION = 1
# Counts the additions to that version. A run asks for no more of them than it uses.
REVISION = 5
# From this revision on, a worker adds up its clients, takes several requests in a frame, and remembers a model.
COMPACT_REVISION = 4
# From this one on, it knows the columns and the terms of a study.
STUDY_REVISION = 5
SECURE_REVISION = 5
# Of any text that a worker sends, no more than this is shown or stored.
LONGEST_TEXT = 300
# No count of rows is plausible from here on.
MOST_ROWS = 2**40
ACCURACIES = ("accuracy", "test_accuracy")


class ProtocolError(RunError):
    """The other end sent something that the protocol does not allow."""


def checked(vector: Floats, length: int, finite: bool = False) -> Floats:
    """The kernels do not check lengths, so every vector is checked on its way in."""
    if len(vector) != length:
        raise ProtocolError(f"a vector has {vector.nbytes} bytes where {length} values were due")
    if finite and not np.isfinite(vector).all():
        raise ProtocolError("a vector has values that are not finite")
    return vector


# The requests. Each says what one client's reply is; without one, the worker answers only that it is done.


class Describe(NamedTuple):
    """Reply: a `Description`."""

    options: ReadOptions
    seed: int = 0
    loss: str = ""
    test_fraction: float = 0.0
    # Each `module:name` that the run will use.
    plugins: Sequence[str] = ()
    for_network: bool = False
    # What later requests will ask for, such as the method. A server before revision 5 announces nothing.
    announcement: Mapping[str, Any] = {}


class Agree(NamedTuple):
    """Reply: the columns' `Moments`, if they are wanted."""

    schema: Schema
    moments_wanted: bool = False
    # The schema lacks its names, which are those that the worker described.
    own_names: bool = False


class Build(NamedTuple):
    """Reply: a `Curvature`."""

    scaling: Scaling
    # n / N, the factor on each row's loss.
    weight: float
    l2: float
    intercept: bool
    batch_size: int = 0
    # The `module:name` that builds a network, and the seed with which it does.
    network: str = ""
    seed: int = 0
    # Whether a client tries a network's local steps twice, for the `findings` of the first reply.
    rehearse: bool = False


class OpenTask(NamedTuple):
    """Reply: a `Curvature`. No client's data is opened yet."""

    seed: int
    task: str
    options: PlainValues
    # Of the worker's clients.
    names: Sequence[str]
    l2: float
    batch_size: int
    plugins: Sequence[str]
    rehearse: bool
    announcement: Mapping[str, Any] = {}


class Generate(NamedTuple):
    """Reply: a `Curvature`."""

    seed: int
    dimension: int
    L: float
    mu: float


class Start(NamedTuple):
    """An empty x0 stands for the layout's `default_x0`."""

    seed: int
    algorithm: str
    problem: Problem
    parameters: PlainValues
    compressor: str = ""


class Train(NamedTuple):
    """One round. Reply, of each client who is present: its vector, as the wire encodes it."""

    round: int
    attempt: int = 0
    # None, one for all recipients, or one for each.
    broadcast: Sequence[bytes] = ()
    # Empty means all of this worker's members of the cohort.
    recipients: Sequence[int] = ()
    metadata: bytes | None = None
    repeats: Ints = NOBODY
    # Under secure sums: the float32 scale of the replies' grid, and whether they are not to become references.
    scale: float = 0.0
    is_outlier: bool = False


class Evaluate(NamedTuple):
    """Reply: a `Score`."""

    # One model, or a row for each client. If it is empty, it is the one that the worker holds.
    x: Floats
    with_accuracy: bool = False
    # Without one, the whole gradient is sent as floats.
    probe: Probe | None = None
    # In place of x: for each client, the model that its wire last decoded.
    own_models: bool = False
    # Only those who replied in this frame's round are asked.
    cohort_only: bool = False
    # In place of x: what brings the worker to the shared model of the sparse wire.
    update: bytes | None = None
    # For a task: those who replied in this round measure their training loss. With 0, they tell that of their steps.
    training_round: int = 0


class Bins(NamedTuple):
    centre: Floats
    scale: Floats


class Assess(NamedTuple):
    """Reply: for each of `SPLITS` that has rows, a `Fit` or, with bins, flat histograms; None from an older worker."""

    # As in `Evaluate`.
    x: Floats
    bins: Mapping[str, Bins] = {}


class Likelihood(NamedTuple):
    """Reply: the client's `LikelihoodTerms`, as one vector."""

    # Empty means zero.
    x: Floats
    # Unless it is empty: a flat matrix, and x weighs the columns [1, features] @ basis.
    basis: Floats
    with_products: bool


# The training rows and the test rows.
SPLITS = ("training", "test")
# A client's share of a checkpoint: its state, the checksum of the file in which it keeps that, or None while its state
# is the initial one.
Shard: TypeAlias = Floats | str | None


class Save(NamedTuple):
    """Reply: a `Shard`."""

    # The checksums of the earlier shards that are still of use.
    keep: Sequence[str] = ()


class Restore(NamedTuple):
    """Reply, with `variates_only`: the control variate. `Recentre` then brings their mean."""

    shards: Sequence[Shard]
    variates_only: bool = False
    held: Floats = EMPTY
    # The shared model of the sparse wire, after so many rounds.
    shared: Floats = EMPTY
    rounds: int = 0


class Recentre(NamedTuple):
    mean: Floats


class Epoch(NamedTuple):
    """Secure sums: for each group that has a client here, in the order of those clients, its members' nonces."""

    nonces: Sequence[bytes]


class Census(NamedTuple):
    """Secure sums. Reply: what a `Description` would have said of the number of rows and of the label's moments."""


class MetricNames(NamedTuple):
    """Secure sums. Reply: the names of a task's other metrics. Later evaluations sum those that are `known`."""

    known: Sequence[str]
    buckets: int


class Pooled(NamedTuple):
    """Secure sums: the columns of all rows, with which a site compares its own, since the server cannot."""

    moments: Moments
    rows: float


class Ping(NamedTuple):
    pass


class Finish(NamedTuple):
    status: str
    # The final model, for a site that does not hold it.
    x: Floats = EMPTY


Request: TypeAlias = (
    Describe
    | Agree
    | Build
    | OpenTask
    | Generate
    | Start
    | Train
    | Evaluate
    | Assess
    | Likelihood
    | Save
    | Restore
    | Recentre
    | Epoch
    | Census
    | MetricNames
    | Pooled
    | Ping
    | Finish
)


class Roster(NamedTuple):
    run: str
    # By position in the config: the worker's clients, and all that were dropped for good.
    clients: Sequence[int]
    departed: Sequence[int] = ()
    # The server's; 0 from one before revision 4.
    revision: int = 0
    heartbeat_seconds: float = 0.0
    # Under secure sums, that of the `GroupRoster`.
    fingerprint: str = ""


class Confirmation(NamedTuple):
    """The server used the worker's replies of this round, so those clients change their state."""

    round: int
    # None, one for all who replied, or one for each.
    aggregate: Sequence[bytes] = ()


class RequestFrame(NamedTuple):
    request: Request
    # Whether the worker is to send the sum of its clients' contributions, in place of their replies.
    summed: bool = False
    confirmation: Confirmation | None = None
    roster: Roster | None = None
    # Further requests of the same round trip. Those before have no reply, and those after have only `summed`.
    before: Sequence[Request] = ()
    after: Sequence["RequestFrame"] = ()
    # Under secure sums, of a request for a masked sum. Those after have their own.
    number: int = 0


# What comes back.


class Curvature(NamedTuple):
    L: float
    mu: float
    test_rows: int
    # Of a network, as this client built it.
    fingerprint: Sequence[float] = ()
    findings: Sequence[str] = ()


class Score(NamedTuple):
    value: float
    gradient: Floats
    correct: int = 0
    test_correct: int = 0
    test_loss: float = 0.0
    # In place of the gradient, as its `Probe` says.
    words: bytes = b""
    check: float | None = None
    # By name, a sum and its count: a task's metrics, or for weighted rows the `ACCURACIES`.
    metrics: Mapping[str, tuple[float, float]] = {}


class Work(NamedTuple):
    """What a worker did in a round."""

    # 0 if the worker has left it out.
    round: int
    local_steps: int
    seconds: float
    # With a sum: the bytes that each client's own message would have had.
    sizes: Sequence[int] = ()
    # Without a sum, under a method that weighs by them: each client's rows.
    rows: Sequence[int] = ()
    # Under secure sums, by client, where they differ. Only their masked sum is sent.
    steps_of: Mapping[int, int] = {}


class Replies(NamedTuple):
    """A worker's answer: either a reply of each client, in order, or the fields of their sum."""

    each: Sequence[Any] = ()
    partial: Sequence[Buffer] = ()
    work: Work | None = None
    # Why shards could not be saved or restored, and whether one is there but damaged.
    problem: str = ""
    damaged: bool = False
    # Of the answers that its clients would have sent on connections of their own; 0 if the server can tell.
    separate_bytes: int = 0
    # Under secure sums, in place of all the above: a message for each group that has a client who replies.
    masked: Sequence[Buffer] | None = None
    # Under secure sums, with the first answer of a set-up: each client's.
    nonces: Sequence[bytes] = ()


class Hello(NamedTuple):
    protocol: int
    revision: int
    # Positions in the config's order. A site gives its name instead.
    clients: Sequence[int]
    site: str
    host: str
    pid: int
    # Random, and new with each process.
    incarnation: str


class Failure(NamedTuple):
    message: str
    # The user's data or config is at fault, not the program.
    bad_input: bool = False
    # Empty if the fault is not one client's.
    clients: Sequence[int] = ()
