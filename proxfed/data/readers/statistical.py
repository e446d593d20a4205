"""The files of Stata, SPSS and SAS, with their value labels and their own missing values."""

import io
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from proxfed.data.readers.cells import spelled
from proxfed.data.readers.grid import Batch, Cells, Grid, Locator, refuse_size
from proxfed.data.readers.header import checked_names
from proxfed.data.readers.unpacking import MemoryGuard, damaged
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError

_PROGRAMS = {"stata": "Stata", "spss": "SPSS", "sas": "SAS"}
# pyreadstat gives a Python object for each cell.
_CELL_BYTES = 16


class StatisticalGrid(Grid):
    """A column is read as its labels if each of its values has one, and else as its values."""

    def __init__(self, path: Path, found: str, data: bytes, options: ReadOptions) -> None:
        self.locator, program = Locator(str(path), "row"), _PROGRAMS[found]
        try:
            import pyreadstat
        except ImportError:
            remedy = "install the reader with: pip install 'proxfed[formats]', or save the file as CSV"
            raise InputError(f"{path} is a file of {program}; {remedy}") from None
        try:
            columns, about, self.guessed = _read(path, found, data)
            labels = about.variable_value_labels or (_catalogued_labels(path, about) if found == "sas" else {})
        except InputError:
            raise
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError, LookupError):
            raise damaged(path, f"{program} file") from None
        self.width, self._rows = len(columns), min(map(len, columns.values()), default=0)
        refuse_size(path, self._rows, self.width)
        names = [name or "" for name in columns]
        self.names = checked_names(names, options, lambda problem, _: InputError(f"{path}: {problem}"))
        self._columns: list[Cells] = []
        labelled, doubts = set(), []
        for position, name in enumerate(list(columns)):
            values, words = columns.pop(name), _distinct_labels(labels.get(name, {}))
            present = {value for value in values if not _is_missing(value)} if words else set()
            if present and present <= words.keys():
                labelled.add(position)
                self._columns.append([words.get(value, "") for value in values])
                continue
            self._columns.append(_cells(values, is_single=about.readstat_variable_types.get(name) == "float"))
            if present & words.keys() and isinstance(self._columns[-1], np.ndarray):
                doubts.append(("value labels", position))
        self.categorical, self.format_doubts = frozenset(labelled), doubts

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        rows, step = range(1, self._rows + 1), 8 * self.batch_rows
        for start in range(0, self._rows, step):
            part = slice(start, start + step)
            yield Batch(rows[part], [self._columns[column][part] for column in columns])


def _read(path: Path, found: str, data: bytes) -> tuple[dict[str, list[Any]], Any, bool]:
    """The columns, what the file says about them, and whether their code page is a guess."""
    import pyreadstat

    parser: Callable[..., Any] = {
        "stata": pyreadstat.read_dta,
        "spss": pyreadstat.read_sav if data.startswith(b"$FL") else pyreadstat.read_por,
        "sas": pyreadstat.read_xport if data.startswith(b"HEADER") else pyreadstat.read_sas7bdat,
    }[found]

    def parse(**keys: str) -> tuple[dict[str, list[Any]], Any]:
        read = partial(parser, output_format="dict", **keys)
        about = read(io.BytesIO(data), metadataonly=True)[1]
        if about.number_rows:
            refuse_size(path, about.number_rows, about.number_columns)
            MemoryGuard(path).require(_CELL_BYTES * about.number_rows * about.number_columns)
        columns, about = read(io.BytesIO(data))
        return columns, about

    is_old_stata = found == "stata" and not b"<release>118" <= data[19:31] <= b"<release>999"
    if not (is_old_stata or parser is pyreadstat.read_xport):
        return *parse(), False
    # These do not say how their text is encoded.
    with suppress(pyreadstat.ReadstatError, UnicodeError):
        return *parse(encoding="utf-8"), False
    return *parse(encoding="windows-1252"), True


def _catalogued_labels(path: Path, about: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps the labels in a second file, and in the first only the name of each column's format."""
    import pyreadstat

    for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalogue.is_file():
            try:
                sets = pyreadstat.read_sas7bcat(str(catalogue), output_format="dict")[1].value_labels
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError):
                raise damaged(catalogue, "catalogue of labels") from None
            return {name: sets[used] for name, used in about.variable_to_label.items() if used in sets}
    return {}


def _distinct_labels(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Two values with one label stay two."""
    counts = Counter(label.strip().casefold() for label in labels.values())
    return {
        value: label if counts[label.strip().casefold()] == 1 else f"{label} ({_typed(value)})"
        for value, label in labels.items()
        if label.strip()
    }


def _cells(values: list[Any], is_single: bool) -> Cells:
    if not set(map(type, values)) <= {int, float, type(None)}:
        return [_typed(value) for value in values]
    numbers = np.array(values, dtype=np.float64)
    # By way of its shortest decimal, 2.3 stays what a CSV file of the same table says.
    return numbers.astype(np.float32).astype(str).astype(np.float64) if is_single else numbers


def _typed(value: object) -> str:
    return "" if _is_missing(value) else spelled(value) if isinstance(value, float) else str(value)


def _is_missing(value: object) -> bool:
    return value is None or value == "" or value != value
