"""Keeps results independent of the number of cores."""

from contextlib import AbstractContextManager
from typing import cast

# threadpoolctl limits only the libraries that are loaded already, and SciPy brings a BLAS of its own.
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_limits


def one_blas_thread() -> AbstractContextManager[object]:
    """A threaded BLAS adds in an order that depends on the number of threads."""
    return cast(AbstractContextManager[object], threadpool_limits(limits=1, user_api="blas"))
