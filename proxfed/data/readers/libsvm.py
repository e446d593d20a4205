"""The LIBSVM format: a row is `label index:value ...`."""

import io
import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.sparse import csr_array

from proxfed.arrays import Floats, Matrix
from proxfed.data.readers.cells import NUMBER
from proxfed.data.table import ReadOptions, Table
from proxfed.decoding import Text, quoted
from proxfed.errors import InputError

MAX_INDEX = 100_000_000

_ROW = re.compile(rf"\s*+({NUMBER})(?:\s++qid:\S++)?+((?:\s++[0-9]++:{NUMBER})*+)\s*+", re.ASCII)
# Looser than a row, so that a file with a mistake in it is still recognised and gets the message that fits.
_ROW_LIKE = re.compile(rf"{NUMBER}(?:,{NUMBER})*+ ++\w++:|[^\s,;|]++(?:\s++\w++:{NUMBER})++$")
_NO_LABEL = re.compile(r"\s*+(?:qid|[0-9]++):")
_PAIRS_ALONE = re.compile(rf"(?:\s*+\w++:{NUMBER})++$")


def looks_like_libsvm(text: Text, options: ReadOptions) -> bool:
    # A label alone is no evidence either way, and a file may begin with any number of them.
    stripped = (content.strip() for _, content in _rows(text))
    sample = list(islice((content for content in stripped if not re.fullmatch(NUMBER, content)), 20))
    if not sample:
        return options.features is not None
    return 2 * sum(bool(_ROW_LIKE.match(content) or _PAIRS_ALONE.match(content)) for content in sample) >= len(sample)


def read_libsvm(text: Text, options: ReadOptions) -> Table:
    options.refuse_columns(f"{text.path} is a LIBSVM file")
    labels, row_starts, lines, unlabelled = array("d"), array("q", [0]), array("q"), array("q")
    entries = io.StringIO()
    for line, content in _rows(text):
        is_unlabelled = options.purpose == "prediction" and _NO_LABEL.match(content)
        row = _ROW.fullmatch(f"0 {content}" if is_unlabelled else content)
        if row is None:
            raise _mistake(text, line, options)
        labels.append(float(row[1]))
        entries.write(row[2].replace(":", " "))
        row_starts.append(row_starts[-1] + row[2].count(":"))
        lines.append(line)
        if is_unlabelled:
            unlabelled.append(len(labels) - 1)
    if not labels:
        raise InputError(f"{text.path} has no data rows; check that it is the right file")

    # Twice as fast as float() on each word, and safe since every row has matched the pattern.
    indices, values = np.fromstring(entries.getvalue(), sep=" ").reshape(-1, 2).T
    # Clipped, so that an absurd index survives the cast and is reported with the other mistakes.
    indices = np.minimum(indices, MAX_INDEX + 1).astype(np.int32)
    features = csr_array(
        (values.copy(), indices, np.array(row_starts, dtype=np.int32)), shape=(len(labels), indices.max(initial=0) + 1)
    )
    features.sort_indices()
    if (bad_row := _first_bad_row(features, np.frombuffer(labels), options)) is not None:
        raise _mistake(text, lines[bad_row], options)
    _remove_zeros(features)
    np.frombuffer(labels)[np.array(unlabelled)] = np.nan
    return Table(features, np.array(labels), origin="libsvm")


def _rows(text: Text) -> Iterator[tuple[int, str]]:
    for line, content in enumerate(text.lines(), start=1):
        if uncommented := content.partition("#")[0].rstrip():
            yield line, uncommented if uncommented.isascii() else re.sub(r"\s", " ", uncommented.replace("\u2212", "-"))


def _largest_index(options: ReadOptions) -> int:
    return MAX_INDEX if options.features is None else min(options.features, MAX_INDEX)


def _first_bad_row(features: Matrix, labels: Floats, options: ReadOptions) -> int | None:
    rows = np.repeat(np.arange(len(labels), dtype=np.int32), np.diff(features.indptr))
    bad_entries = ~np.isfinite(features.data) | (features.indices > _largest_index(options))
    bad_entries[1:] |= (np.diff(features.indices) == 0) & (np.diff(rows) == 0)
    bad_rows = ~np.isfinite(labels)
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


def _mistake(text: Text, line: int, options: ReadOptions) -> InputError:
    """Goes through a line that is known to be wrong, word by word, to say where and why."""
    content = next(content for number, content in _rows(text) if number == line)
    label, *entries = re.finditer(r"\S+", content)
    if options.purpose == "prediction" and _NO_LABEL.match(content):
        entries.insert(0, label)
    elif not _is_finite(label[0]):
        problem = f"the label {quoted(label[0])} is not a finite number; start each row with one numeric label"
        return text.error(line, problem, label.start() + 1)
    if entries and re.fullmatch(r"qid:\S+", entries[0][0]):
        del entries[0]
    seen: set[float] = set()
    for entry in entries:
        if reason := _entry_problem(entry[0], seen, options):
            return text.error(line, f"{quoted(entry[0])} {reason}", entry.start() + 1)
    return text.error(line, "not a LIBSVM row; write it as 'label index:value ...'")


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
