"""Arrays, sparse matrices and data frames that a Python program hands over."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxfed.arrays import Floats, Matrix
from proxfed.data.readers.column import collect
from proxfed.data.readers.decimal_marks import check_decimal_marks
from proxfed.data.readers.npz import ArrayGrid
from proxfed.data.readers.tabular import feature_values
from proxfed.data.schema.categories import Categories
from proxfed.data.table import Table
from proxfed.errors import InputError


def table_from_pair(pair: Any, where: str, missing: str) -> Table:
    """`pair` is (X, y). `where` starts the message of an InputError."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"{where} must be a pair (X, y)")
    features, categories = _with_text(pair[0], where) or (_features(pair[0], where), {})
    labels, unlabelled = _labels(pair[1], where)
    if features.shape[0] != len(labels):
        raise InputError(f"{where}: X has {features.shape[0]} rows, but y has {len(labels)}")
    if sparse.issparse(features):
        if not np.isfinite(features.data).all():
            raise InputError(f"{where}: X holds NaN or infinity, which a sparse matrix may not; fill those entries in")
        incomplete = unlabelled
    else:
        if np.isinf(features).any():
            row, column = np.argwhere(np.isinf(features))[0]
            raise InputError(f"{where}: X[{row}, {column}] is infinite; correct it")
        incomplete = unlabelled if missing == "mean" else unlabelled | np.isnan(features).any(axis=1)
    if incomplete.any() and missing != "drop":
        row = int(np.argmax(incomplete))
        remedy = "set data.missing to drop" + ("" if unlabelled[row] else " or mean")
        raise InputError(f"{where}: row {row} of {'y' if unlabelled[row] else 'X'} has a missing value; {remedy}")
    if incomplete.all() or features.shape[1] == 0:
        raise InputError(f"{where} has no complete row, or no column; every client needs data")
    names = tuple(map(str, pair[0].columns)) if hasattr(pair[0], "columns") else None
    table = Table(features, labels, "arrays", names, categories=categories)
    return table.take(np.flatnonzero(~incomplete)) if incomplete.any() else table


def _with_text(X: Any, where: str) -> tuple[Floats, Categories] | None:
    """The features of a data frame with text in it, which is read as a file's is. None for any other X."""
    if not hasattr(X, "iloc") or X.ndim != 2:
        return None
    series = [X.iloc[:, column] for column in range(X.shape[1])]
    are_text = [each.dtype.kind == "O" and any(isinstance(cell, str) for cell in each) for each in series]
    if not any(are_text):
        return None
    cells = [
        each.to_numpy(dtype=object, na_value="") if is_text else _features(each.to_frame(), where)[:, 0]
        for each, is_text in zip(series, are_text, strict=True)
    ]
    grid = ArrayGrid(where, cells, tuple(map(str, X.columns)))
    grid.way_out = "take {} out of X"
    columns, _ = collect(grid, range(grid.width))
    features, categories = feature_values(columns)
    check_decimal_marks(grid, [column for column in columns if column.kind != "text"])
    return features, categories


def _features(X: Any, where: str) -> Matrix:
    try:
        if np.iscomplexobj(X):
            raise TypeError("it is complex")
        if sparse.issparse(X):
            features = sparse.csr_array(X, dtype=np.float64, copy=True)
            # The kernels do not check their indices.
            features.check_format(full_check=True)
            features.sum_duplicates()
        else:
            features = np.ascontiguousarray(_with_nan_for_missing(X), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: X must be a matrix of real numbers ({error})") from None
    if features.ndim != 2:
        raise InputError(f"{where}: X must have two dimensions, rows and columns, not {features.ndim}")
    return features


def _with_nan_for_missing(X: Any) -> Any:
    if np.ma.isMaskedArray(X):
        return np.ma.filled(X.astype(np.float64), np.nan)
    if not hasattr(X, "iloc"):
        return X
    # pandas has a missing value of its own, and would turn dates into numbers.
    for name, dtype in getattr(X.dtypes, "items", tuple)():
        if dtype.kind in "mM":
            raise TypeError(f"the column {name!r} holds times")
    return X.to_numpy(dtype=np.float64, na_value=np.nan)


def _labels(y: Any, where: str) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The labels, and which of them are missing."""
    # Left to itself, NumPy would turn a NaN among texts into the text "nan".
    values = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
    if np.ma.isMaskedArray(y):
        values = np.where(np.ma.getmaskarray(y), None, values)  # type: ignore[call-overload]
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or np.iscomplexobj(values):
        raise InputError(f"{where}: y must hold one real number or one text per row")
    if values.dtype.kind in "OUST":
        cells = [cell.decode() if isinstance(cell, bytes) else cell for cell in values.tolist()]
        missing = np.array([_is_missing(cell) for cell in cells], dtype=np.bool_)
        if any(isinstance(cell, str) and cell.strip() for cell in cells):
            return np.array(list(map(str, cells))), missing
        values = np.where(missing, np.nan, values.astype(object))
    try:
        numbers = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: y must hold one real number or one text per row ({error})") from None
    if np.isinf(numbers).any():
        raise InputError(f"{where}: y[{np.argmax(np.isinf(numbers))}] is infinite; correct it")
    return numbers, np.isnan(numbers)


def _is_missing(cell: object) -> bool:
    return not cell.strip() if isinstance(cell, str) else str(cell) in ("None", "nan", "<NA>")
