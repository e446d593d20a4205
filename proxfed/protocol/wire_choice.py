"""Which wire a run has."""

from typing import Any

import numpy as np

from proxfed.algorithms.base import Algorithm
from proxfed.arrays import Ints
from proxfed.compressors.plugin import Compressor
from proxfed.protocol.difference_wire import DifferenceWire
from proxfed.protocol.precision import PluginPrecision, Precision, TaskPrecision
from proxfed.protocol.ring_wire import RingWire
from proxfed.protocol.sparse_wire import SparsePrecision, SparseWire
from proxfed.protocol.wire import IndexedWire, Wire
from proxfed.scratch import Scratch


def wire_for(algorithm: Algorithm[Any, Any], ids: Ints, compressor: Compressor | None, scratch: Scratch) -> Wire:
    """For the end that speaks for the clients `ids`."""
    problem, coding, dtype = algorithm.problem, algorithm.coding, algorithm.problem.x0.dtype
    if problem.density and algorithm.averages_changes:
        return SparseWire(problem, ids, scratch)
    if problem.density and coding:
        return DifferenceWire(SparsePrecision(problem), problem, coding, ids, scratch)
    if compressor and coding:
        return DifferenceWire(PluginPrecision(problem.bits, compressor, dtype), problem, coding, ids, scratch)
    if algorithm.sends_indices:
        return IndexedWire(Precision(problem.bits), problem.d)
    precision, is_rounded = Precision(problem.bits, dtype), problem.bits < 8 * dtype.itemsize
    # The released format, which a float64 vector may have to keep, knows no buffers. Secure sums came later.
    if problem.bits < 32 and (dtype == np.float32 or problem.groups) and problem.buffers and coding:
        precision = TaskPrecision(problem.bits, dtype, problem.d, problem.buffers)
    if problem.groups and problem.bits < 64 and coding:
        return RingWire(precision, algorithm, ids, scratch)
    return DifferenceWire(precision, problem, coding, ids, scratch) if is_rounded and coding else Wire(precision)
