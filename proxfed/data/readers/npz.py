"""NumPy's archives: X and y, dense or sparse; one array with the whole table; or an array per column."""

import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxfed.data.readers.column import collect
from proxfed.data.readers.grid import Batch, Cells, Grid, Locator, refuse_size
from proxfed.data.readers.header import checked_names
from proxfed.data.readers.libsvm import MAX_INDEX
from proxfed.data.readers.unpacking import ARCHIVE_ERRORS, damaged
from proxfed.data.table import ReadOptions, Table
from proxfed.errors import InputError, listing

_Arrays: TypeAlias = dict[str, NDArray[Any]]

_FEATURES = ("x", "features", "data", "images", "x_train", "arr_0")
_LABELS = ("y", "labels", "label", "target", "targets", "y_train", "arr_1")
_NAMES = ("feature_names", "columns", "names")


class ArrayGrid(Grid):
    """Rows count from 0 in its messages, as in Python."""

    origin = "arrays"

    def __init__(self, source: str, columns: Sequence[NDArray[Any]], names: tuple[str, ...] | None) -> None:
        self.locator, self.width, self.names, self._columns = Locator(source, "row"), len(columns), names, columns

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        rows, step = range(len(self._columns[0])), 8 * self.batch_rows
        for start in rows[::step]:
            part = slice(start, start + step)
            yield Batch(rows[part], [self._cells(self._columns[column][part], column) for column in columns])

    def _cells(self, values: NDArray[Any], column: int) -> Cells:
        if values.ndim > 1 or values.dtype.kind not in "biufUSOM":
            problem = f"the column {self.key(column)} holds {values.dtype}, not one real number or text per row"
            raise InputError(f"{self.locator.source}: {problem}; convert it, or add it to data.drop")
        if values.dtype.kind in "biuf":
            return values.astype(np.float64)
        cells = values.astype(str) if values.dtype.kind == "M" else values
        return [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in cells.tolist()]


def open_npz(path: Path, data: bytearray, options: ReadOptions) -> Grid | Table:
    arrays = _load(path, data)
    labels = _find(arrays, _LABELS)
    if labels is not None and labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if {"data", "shape"} <= arrays.keys():
        return _sparse_table(path, arrays, labels, options)
    features = next(iter(arrays.values())) if len(arrays) == 1 else _find(arrays, _FEATURES)
    names: list[str] | None
    if features is not None and features.dtype.names and features.ndim == 1:
        refuse_size(path, len(features), len(features.dtype.names))
        columns, names = [features[name] for name in features.dtype.names], list(features.dtype.names)
    elif features is not None and features.ndim > 1:
        refuse_size(path, len(features), math.prod(features.shape[1:]))
        columns, given = list(features.reshape(len(features), -1).T), _find(arrays, _NAMES)
        names = None if given is None else [str(name) for name in given.ravel().astype(str)]
    elif all(values.ndim == 1 for values in arrays.values()) and len({len(each) for each in arrays.values()}) == 1:
        columns, names, labels = list(arrays.values()), list(arrays), None
        refuse_size(path, len(columns[0]), len(columns))
    else:
        raise _without_x_and_y(path, arrays)
    if labels is not None and labels is not features:
        _refuse_other_length(path, len(columns[0]), labels)
        columns.append(labels)
        if names and len(names) < len(columns):
            names.append(options.label if isinstance(options.label, str) and options.label not in names else "y")
    elif features is not None and features.ndim > 1 and len(arrays) > 1 + (names is not None):
        # Its last column would be taken for the label, which is in an array by another name.
        raise _without_x_and_y(path, arrays)
    if (names := names or (options.columns and list(options.columns)) or None) and len(names) != len(columns):
        raise InputError(f"{path} has {len(columns)} columns with the label, but {len(names)} names; name each once")
    checked = names and checked_names(names, options, lambda problem, _: InputError(f"{path}: {problem}"))
    return ArrayGrid(str(path), columns, checked or None)


def _load(path: Path, data: bytearray) -> _Arrays:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return {key: np.asarray(archive[key]) for key in archive.files}
    except (MemoryError, OverflowError, *ARCHIVE_ERRORS) as error:
        if "allow_pickle" not in str(error):
            raise damaged(path, "npz file") from None
    remedy = "save text with .astype(str), and a sparse matrix as its data, indices, indptr and shape"
    raise InputError(f"{path} holds Python objects, whose loading could run code; {remedy}")


def _find(arrays: _Arrays, keys: Sequence[str]) -> NDArray[Any] | None:
    by_folded = {key.casefold(): values for key, values in arrays.items()}
    return next((by_folded[key] for key in keys if key in by_folded), None)


def _without_x_and_y(path: Path, arrays: _Arrays) -> InputError:
    return InputError(f"{path} holds the arrays {listing(arrays)}; save the features as X and the labels as y")


def _refuse_other_length(path: Path, rows: int, labels: NDArray[Any]) -> None:
    if labels.shape != (rows,):
        raise InputError(f"{path}: X has {rows:,} rows, but y has the shape {labels.shape}; give one label per row")


def _sparse_table(path: Path, arrays: _Arrays, labels: NDArray[Any] | None, options: ReadOptions) -> Table:
    """The arrays are those of `scipy.sparse.save_npz`."""
    options.refuse_columns(f"{path} holds a sparse matrix")
    if options.features is not None and options.purpose != "prediction":
        raise InputError(f"data.features does not apply to the sparse matrix in {path}; remove the key")
    if labels is None and options.purpose != "prediction":
        raise _without_x_and_y(path, arrays)
    try:
        rows, width = map(int, arrays["shape"])
        if max(rows, width) > MAX_INDEX:
            raise InputError(f"{path}: the matrix has over {MAX_INDEX:,} rows or columns; check its shape")
        refuse_size(path, rows, min(width, 1))
        features = _sparse_matrix(arrays, (rows, width))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path}: the arrays form no CSR, CSC or COO matrix of real numbers; save it again") from None
    if not np.isfinite(features.data).all():
        raise InputError(f"{path}: X holds NaN or infinity, which a sparse matrix may not; fill those entries in")
    if labels is None:
        return Table(features, np.full(rows, np.nan), "arrays")
    _refuse_other_length(path, rows, labels)
    (label,), _ = collect(ArrayGrid(str(path), [labels], ("y",)), [0], verbatim=[0])
    if label.missing.any() and options.purpose == "prediction":
        return Table(features, np.full(rows, np.nan), "arrays")
    if label.missing.all() or (label.missing.any() and options.missing != "drop"):
        raise label.error(int(label.missing.argmax()), "the label is missing; fill it in, or set data.missing: drop")
    return Table(features[np.flatnonzero(~label.missing)], label.labels(~label.missing), "arrays")


def _sparse_matrix(arrays: _Arrays, shape: tuple[int, int]) -> Any:
    values = arrays["data"].astype(np.float64, casting="same_kind")
    if "indptr" in arrays:
        layout = str(arrays["format"].astype(str)) if "format" in arrays else "csr"
        build = {"csr": sparse.csr_array, "csc": sparse.csc_array}[layout]
        matrix = build((values, arrays["indices"], arrays["indptr"]), shape=shape)
        # Neither SciPy's conversions nor the kernels check their indices.
        matrix.check_format(full_check=True)
    else:
        places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        matrix = sparse.coo_array((values, tuple(places)), shape=shape)
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    return matrix
