"""Names for the array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
# A two-dimensional `Floats`, or a `scipy.sparse.csr_array` of float64. SciPy ships no types.
Matrix: TypeAlias = Any
