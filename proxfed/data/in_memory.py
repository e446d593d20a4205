"""Arrays, sparse matrices and data frames that a Python program hands over."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxfed.arrays import Matrix
from proxfed.data.table import Table
from proxfed.errors import InputError


def table_from_pair(pair: Any, where: str, missing: str) -> Table:
    """`pair` is (X, y). `where` starts the message of an InputError."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"{where} must be a pair (X, y)")
    features = _features(pair[0], where)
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
    table = Table(features, labels, "arrays", names)
    return table.take(np.flatnonzero(~incomplete)) if incomplete.any() else table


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
            features = np.ascontiguousarray(X, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: X must be a matrix of real numbers ({error})") from None
    if features.ndim != 2:
        raise InputError(f"{where}: X must have two dimensions, rows and columns, not {features.ndim}")
    return features


def _labels(y: Any, where: str) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The labels, and which of them are missing."""
    values = np.asarray(y)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or np.iscomplexobj(values):
        raise InputError(f"{where}: y must hold one real number or one text per row")
    if values.dtype.kind in "US":
        return values.astype(np.str_), np.zeros(len(values), dtype=np.bool_)
    if values.dtype.kind == "O":
        missing = np.array([not isinstance(v, str) and str(v) in ("None", "nan", "<NA>") for v in values], dtype=bool)
        if any(isinstance(value, str) for value in values):
            return values.astype(np.str_), missing
        values = np.where(missing, np.nan, values)
    try:
        numbers = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where}: y must hold one real number or one text per row ({error})") from None
    if np.isinf(numbers).any():
        raise InputError(f"{where}: y[{np.argmax(np.isinf(numbers))}] is infinite; correct it")
    return numbers, np.isnan(numbers)
