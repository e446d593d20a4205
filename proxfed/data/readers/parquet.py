"""Parquet files."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet, types

from proxfed.data.readers import unpacking
from proxfed.data.readers.grid import Batch, Cells, Grid, Locator, refuse_size
from proxfed.data.readers.header import checked_names
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError


class ParquetGrid(Grid):
    def __init__(self, path: Path, data: bytearray, options: ReadOptions) -> None:
        self.locator, self._path = Locator(str(path), "row"), path
        with self._reading():
            self._file = parquet.ParquetFile(pa.BufferReader(data))
            metadata, schema = self._file.metadata, self._file.schema_arrow
            groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
            refuse_size(path, sum(group.num_rows for group in groups), metadata.num_columns)
            unpacking.refuse_bomb(path, sum(group.total_byte_size for group in groups), len(data))
            self._fields = _in_the_frames_order(schema)
        refuse_size(path, metadata.num_rows, len(self._fields))
        self.width = len(self._fields)
        # Arrow finds a column by its name alone.
        if len(set(self._fields)) < self.width:
            name = next(name for name in self._fields if self._fields.count(name) > 1)
            raise InputError(f"{path}: the name {name!r} is repeated; rename one of the columns")
        self.names = checked_names(self._fields, options, lambda problem, _: InputError(f"{path}: {problem}"))
        self.categorical = frozenset(
            column for column, field in enumerate(self._fields) if _holds_named_categories(schema.field(field).type)
        )
        # A nameless first column is the index of a CSV file that pandas has read.
        self.fillers = frozenset() if self.names[0] else frozenset({0})

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        fields, start = [self._fields[column] for column in columns], 1
        with self._reading():
            for batch in self._file.iter_batches(8 * self.batch_rows, columns=list(set(fields)), use_threads=False):
                cells = [self._cells(batch[field], column) for field, column in zip(fields, columns, strict=True)]
                yield Batch(range(start, start + len(batch)), cells)
                start += len(batch)

    def _cells(self, values: Any, column: int) -> Cells:
        if types.is_dictionary(values.type):
            values = values.dictionary_decode()
        if types.is_float32(values.type):
            # By way of its shortest decimal, 2.3 stays what a CSV file of the same table says.
            values = values.cast(pa.string()).cast(pa.float64())
        if types.is_floating(values.type) or types.is_integer(values.type) or types.is_decimal(values.type):
            exact = values.cast(pa.string()) if types.is_decimal(values.type) else values
            return np.asarray(exact.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        if types.is_boolean(values.type):
            return ["" if truth is None else str(truth) for truth in values.to_pylist()]
        try:
            if types.is_duration(values.type):
                raise pa.ArrowInvalid
            return list(values.cast(pa.large_string()).fill_null("").to_pylist())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            problem = f"the column {self.key(column)} holds {values.type}, not numbers or text"
            raise InputError(f"{self._path}: {problem}; convert it, or add it to data.drop") from None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError):
            raise unpacking.damaged(self._path, "Parquet file") from None


def _holds_named_categories(kind: Any) -> bool:
    return bool(
        types.is_dictionary(kind) and (types.is_string(kind.value_type) or types.is_large_string(kind.value_type))
    )


def _in_the_frames_order(schema: Any) -> list[str]:
    """pandas stores its index last, where it would pass for the label. A named one goes first, as in CSV."""
    try:
        index = [name for name in json.loads(schema.metadata[b"pandas"])["index_columns"] if name in schema.names]
    except (KeyError, TypeError, ValueError):
        index = []
    names = [*index, *(name for name in schema.names if name not in index)]
    return [name for name in names if not re.fullmatch(r"__index_level_\d+__", name)]
