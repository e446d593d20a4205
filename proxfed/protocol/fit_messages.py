"""The summaries from which the final model's figures follow, to messages and back."""

import math

import numpy as np

from proxfed.arrays import Ints
from proxfed.models.metrics import BINS, Fit
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.codec import ProtocolError, pack, unpack

_MOST_ROWS = 2**40


def most_answer_bytes(outputs: int) -> int:
    """Of one client: two histograms per output, for training and for test rows, at up to six bytes a count."""
    return outputs * 4 * BINS * 6


def pack_fit(fit: Fit) -> pb.Fit:
    mean, spread = pack(fit.mean), pack(fit.spread)
    return pb.Fit(
        rows=fit.rows, correct=fit.correct, squared_error=fit.squared_error, auc=fit.auc, mean=mean, spread=spread
    )


def unpack_fit(message: pb.Fit, outputs: int) -> Fit:
    mean, spread = unpack(message.mean, outputs), unpack(message.spread, outputs)
    counts_fit = 0 < message.rows < _MOST_ROWS and message.correct <= message.rows
    if not counts_fit or message.squared_error < 0 or spread.min() < 0 or not _is_share_or_unknown(message.auc):
        raise ProtocolError("its figures of the model contradict themselves")
    return Fit(message.rows, message.correct, message.squared_error, mean, spread, message.auc)


def pack_histograms(histograms: Ints) -> pb.Fit:
    return pb.Fit(counts=histograms.ravel().tolist())


def unpack_histograms(message: pb.Fit, outputs: int) -> Ints:
    if len(message.counts) != outputs * 2 * BINS or max(message.counts) >= _MOST_ROWS:
        raise ProtocolError("its histograms of the scores do not fit the model")
    return np.array(message.counts, dtype=np.int64).reshape(outputs, 2, BINS)


def _is_share_or_unknown(value: float) -> bool:
    return math.isnan(value) or 0 <= value <= 1
