"""The LIBSVM format: a row is `label index:value ...`."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from proxfed.arrays import Floats, Ints, Matrix
from proxfed.data.readers.cells import NUMBER
from proxfed.data.readers.unpacking import DataFile, MemoryGuard
from proxfed.data.table import ReadOptions, Table
from proxfed.decoding import TextBlock, error_at, quoted
from proxfed.errors import InputError

MAX_INDEX = 100_000_000

_ROW = re.compile(rf"\s*+({NUMBER})(?:\s++qid:\S++)?+((?:\s++[0-9]++:{NUMBER})*+)\s*+", re.ASCII)
# Looser than a row, so that a file with a mistake in it is still recognised and gets the message that fits.
_ROW_LIKE = re.compile(rf"{NUMBER}(?:, ?+{NUMBER})*+ ++\w++:|[^\s,;|]++(?:\s++\w++:{NUMBER})++$")
_SEVERAL_LABELS = re.compile(rf"{NUMBER}(?:, ?+{NUMBER})++(?!\S)")
_NO_LABEL = re.compile(r"\s*+(?:qid|[0-9]++):")
_PAIRS_ALONE = re.compile(rf"(?:\s*+\w++:{NUMBER})++$")


class SparseRows(NamedTuple):
    """The rows of one block of text, as they were written."""

    # NaN for a row without one.
    labels: Floats
    lines: Ints
    row_starts: NDArray[np.int32]
    indices: NDArray[np.int32]
    values: Floats


def looks_like_libsvm(file: DataFile, options: ReadOptions) -> bool:
    # A label alone is no evidence either way, and a file may begin with any number of them.
    stripped = (content.strip() for _, content in _rows(file.text()))
    sample = list(islice((content for content in stripped if not re.fullmatch(NUMBER, content)), 20))
    if not sample:
        return options.features is not None
    return 2 * sum(bool(_ROW_LIKE.match(content) or _PAIRS_ALONE.match(content)) for content in sample) >= len(sample)


def read_libsvm(file: DataFile, options: ReadOptions) -> Table:
    path, guard = file.path, MemoryGuard(file.path)
    options.refuse_columns(f"{path} is a LIBSVM file")
    labels, row_starts, indices, values = array("d"), array("q", [0]), array("i"), array("d")
    for block in file.text():
        rows = (_compiled_rows(block, options) if file.is_long else None) or _matched_rows(block, options)
        shape = len(rows.labels), rows.indices.max(initial=0) + 1
        part = csr_array((rows.values, rows.indices, rows.row_starts), shape=shape)
        part.sort_indices()
        if (bad_row := _first_bad_row(part, rows.labels, options)) is not None:
            raise _mistake(path, block, int(rows.lines[bad_row]), options)
        labels.frombytes(rows.labels.tobytes())
        row_starts.frombytes((part.indptr[1:].astype(np.int64) + len(values)).tobytes())
        indices.frombytes(part.indices.astype(np.intc, copy=False).tobytes())
        values.frombytes(part.data.tobytes())
        guard.require(12 * len(values) + 16 * len(labels))
    if not labels:
        raise InputError(f"{path} has no data rows; check that it is the right file")
    columns = np.frombuffer(indices, dtype=np.intc)
    starts = np.array(row_starts, dtype=np.int32 if len(values) < 2**31 else np.int64)
    features = csr_array((np.frombuffer(values), columns, starts), shape=(len(labels), columns.max(initial=0) + 1))
    _remove_zeros(features)
    return Table(features, np.frombuffer(labels), origin="libsvm")


def _compiled_rows(block: TextBlock, options: ReadOptions) -> SparseRows | None:
    from proxfed.data.readers.libsvm_kernel import parse_block

    parsed = parse_block(block, MAX_INDEX, needs_labels=options.purpose != "prediction")
    return parsed and SparseRows(*parsed)


def _matched_rows(block: TextBlock, options: ReadOptions) -> SparseRows:
    """Slow, but it needs no compiler, and takes every form of a row. A line that is no row gets an infinite label."""
    labels, lines, row_starts, entries = [], [], [0], []
    for line, content in _rows([block]):
        is_unlabelled = options.purpose == "prediction" and _NO_LABEL.match(content)
        row = _ROW.fullmatch(f"0 {content}" if is_unlabelled else content)
        labels.append(math.inf if row is None else math.nan if is_unlabelled else float(row[1]))
        entries.append(row[2] if row else "")
        row_starts.append(row_starts[-1] + entries[-1].count(":"))
        lines.append(line)
    # Twice as fast as float() on each word, and safe since every row has matched the pattern.
    typed, values = np.fromstring("".join(entries).replace(":", " "), sep=" ").reshape(-1, 2).T
    # Clipped, so that an absurd index survives the cast and is reported with the other mistakes.
    indices = np.minimum(typed, MAX_INDEX + 1).astype(np.int32)
    return SparseRows(np.array(labels), np.array(lines), np.array(row_starts, dtype=np.int32), indices, values.copy())


def _rows(blocks: Iterable[TextBlock]) -> Iterator[tuple[int, str]]:
    for block in blocks:
        for line, content in enumerate(block.lines(), start=block.start):
            if row := content.partition("#")[0].rstrip():
                yield line, row if row.isascii() else re.sub(r"\s", " ", row.replace("\u2212", "-"))


def _largest_index(options: ReadOptions) -> int:
    return MAX_INDEX if options.features is None else min(options.features, MAX_INDEX)


def _first_bad_row(features: Matrix, labels: Floats, options: ReadOptions) -> int | None:
    rows = np.repeat(np.arange(len(labels), dtype=np.int32), np.diff(features.indptr))
    bad_entries = ~np.isfinite(features.data) | (features.indices > _largest_index(options))
    bad_entries[1:] |= (np.diff(features.indices) == 0) & (np.diff(rows) == 0)
    bad_rows = np.isinf(labels)
    bad_rows[rows[bad_entries]] = True
    return int(bad_rows.argmax()) if bad_rows.any() else None


def _remove_zeros(features: Matrix) -> None:
    """Keeps one stored zero if nothing else would show that the file counts its indices from zero."""
    at_zero = np.flatnonzero(features.indices == 0)
    keep_one = len(at_zero) > 0 and not features.data[at_zero].any()
    if keep_one:
        features.data[at_zero[0]] = 1.0
    features.eliminate_zeros()
    if keep_one:
        features.data[features.indices == 0] = 0.0


def _mistake(path: Path, block: TextBlock, line: int, options: ReadOptions) -> InputError:
    """Goes through a line that is known to be wrong, word by word, to say where and why."""
    content = next(content for number, content in _rows([block]) if number == line)
    label, *entries = re.finditer(r"\S+", content)
    if options.purpose == "prediction" and _NO_LABEL.match(content):
        entries.insert(0, label)
    elif several := _SEVERAL_LABELS.match(content, label.start()):
        problem = f"the label {quoted(several[0])} is not one number, as in a multi-label file; give each row one label"
        return error_at(path, line, problem, label.start() + 1)
    elif not _is_finite(label[0]):
        problem = f"the label {quoted(label[0])} is not a finite number; start each row with one numeric label"
        return error_at(path, line, problem, label.start() + 1)
    if entries and re.fullmatch(r"qid:\S+", entries[0][0]):
        del entries[0]
    seen: set[float] = set()
    for entry in entries:
        if reason := _entry_problem(entry[0], seen, options):
            return error_at(path, line, f"{quoted(entry[0])} {reason}", entry.start() + 1)
    return error_at(path, line, "not a LIBSVM row; write it as 'label index:value ...'")


def _entry_problem(entry: str, seen: set[float], options: ReadOptions) -> str | None:
    if not re.match(r"[0-9]+:", entry):
        return "is not index:value; write it like 3:0.5, or set data.format: csv if the file is a table"
    digits, _, value = entry.partition(":")
    index = float(digits)
    if not _is_finite(value):
        return "has no finite number as its value; write it like 3:0.5"
    if index > MAX_INDEX:
        return f"has an index above the limit of {MAX_INDEX:,}; renumber the features"
    if index > _largest_index(options):
        return f"has an index above data.features ({options.features}); raise that key or remove it"
    if index in seen:
        return "repeats an index of its row; keep one of the two"
    seen.add(index)
    return None


def _is_finite(word: str) -> bool:
    return re.fullmatch(NUMBER, word) is not None and math.isfinite(float(word))
