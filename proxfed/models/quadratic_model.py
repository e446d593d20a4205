"""A client's function to second order, as Newton's method asks for it."""

from typing import NamedTuple

from proxfed.arrays import Floats


class QuadraticModel(NamedTuple):
    value: float
    gradient: Floats
    hessian: Floats
    # Each row's loss is expanded about a score that fits its label, so these are not the function's own derivatives.
    is_from_labels: bool = False
