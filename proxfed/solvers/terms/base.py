"""What the shipped terms share, and how the constants and the gradient of any term are read."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.solvers.checks import nonnegative

# An eigenvalue that is this far below the largest one is rounding error.
NEGLIGIBLE = 1e-12


class Term:
    """A shipped term. `solve` asks no term to be one; it only checks the `dimension` of those that are."""

    dimension: int | None = None


def dimension_of(term: Any) -> int | None:
    return term.dimension if isinstance(term, Term) else None


def common_dimension(*parameters: Floats) -> int | None:
    """The length of those that are vectors; None if all are numbers."""
    lengths = {len(parameter) for parameter in parameters if np.ndim(parameter)}
    if len(lengths) > 1:
        raise InputError(f"a term's vectors must have one length, not {min(lengths)} and {max(lengths)}")
    return lengths.pop() if lengths else None


def curvature_of(name: str, term: Any) -> tuple[float, float]:
    """(L, mu). A term that states neither is taken to be nonsmooth and merely convex."""
    stated_L, stated_mu = getattr(term, "L", None), getattr(term, "mu", None)
    is_smooth = stated_L is not None and not (isinstance(stated_L, float) and stated_L == math.inf)
    L = nonnegative(f"{name}.L", stated_L) if is_smooth else math.inf
    mu = 0.0 if stated_mu is None else nonnegative(f"{name}.mu", stated_mu)
    if mu > L * (1 + 1e-9):
        raise InputError(f"{name}.mu is {mu:.6g}, above {name}.L = {L:.6g}; no function has such constants")
    return L, mu


def gradient_of(name: str, term: Any) -> Callable[[Floats], Any]:
    # Every PyProximal operator has a `grad`, but without `hasgrad` it is that of the Moreau envelope.
    gradient = getattr(term, "gradient", None) or (term.grad if getattr(term, "hasgrad", False) else None)
    if not callable(gradient):
        remedy = "pass a term that has a prox as g or h" if hasattr(term, "prox") else "give it that method, and L"
        raise InputError(f"{name} has no gradient(x); {remedy}")
    return gradient  # type: ignore[no-any-return]


def prox_of(name: str, term: Any) -> Callable[[Floats, float], Any]:
    prox = getattr(term, "prox", None)
    if not callable(prox):
        remedy = "pass a smooth term as f" if hasattr(term, "gradient") else "give it that method"
        raise InputError(f"{name} has no prox(v, step); {remedy}")
    return prox  # type: ignore[no-any-return]
