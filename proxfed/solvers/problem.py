"""min f(x) + g(x) + mean_i h_i(Kx), as the cores see it: counted oracles and constants.

The dual variable has a row u_i for each h_i, with the inner product mean_i <u_i, u'_i>. In that product the mean of
the h_i has the proxes of the h_i as its prox, and x -> (Kx, ..., Kx) has K's norm and the adjoint K'(mean u_i). So a
list of terms changes no line of a core, and no stepsize.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.solvers.checks import real_array, returned, vector
from proxfed.solvers.linear import LinearMap, identity, linear_map
from proxfed.solvers.spectrum import affine_slope
from proxfed.solvers.terms.base import curvature_of, dimension_of, gradient_of, prox_of
from proxfed.solvers.terms.conjugate import conjugate_prox
from proxfed.solvers.terms.sums import FiniteSum

CALLS = ("gradient", "term_gradient", "prox_g", "prox_h", "K", "K_adjoint")


@dataclass(frozen=True)
class Proximable:
    """A caller's g or h_i. Every `prox` is handed a copy, since some, in PyProximal too, write to their argument."""

    prox: Callable[[Floats, float], Floats]
    L: float = math.inf
    mu: float = 0.0
    is_given: bool = True


_ZERO = Proximable(lambda v, step: v, is_given=False)


class SplittingProblem:
    def __init__(self, f: Any, g: Any, h: Any, K: Any, x0: Any, K_norm: Any = None) -> None:
        self.calls = dict.fromkeys(CALLS, 0)
        self.h_is_list = _is_list(h)
        named_h = {f"h[{i}]": term for i, term in enumerate(h)} if self.h_is_list else {"h": h}
        self.f = FiniteSum(f) if _is_list(f) else f
        given_K = None if K is None else linear_map(K, K_norm)
        self.x0 = _start(x0, given_K, [self.f, g, *named_h.values()])
        self.d = len(self.x0)
        # Without h, K is no part of the problem.
        self.has_h = bool(named_h) and h is not None
        self.K: LinearMap = given_K if given_K and self.has_h else identity(self.d)
        self.g = _ZERO if g is None else self._proximable("g", g, self.d, "prox_g")
        self.h = [_ZERO]
        if self.has_h:
            self.h = [self._proximable(name, term, self.K.rows, "prox_h") for name, term in named_h.items()]
        self.L, self.mu = 0.0, 0.0
        if f is not None:
            _check_dimension("f", self.f, self.d)
            self._gradient = gradient_of("f", self.f)
            self.L, self.mu = curvature_of("f", self.f)
            if math.isinf(self.L) and (slope := affine_slope(self.gradient, self.x0)) is not None:
                self.L = slope

    @property
    def n(self) -> int:
        return len(self.h)

    def take_g_as_h(self) -> None:
        """For a method with one proximable term. Its calls still count as g's."""
        self.g, self.h, self.has_h = _ZERO, [self.g], True

    def dual_start(self, u0: Any, rows: int, length: int) -> Floats:
        if u0 is None:
            return np.zeros((rows, length))
        u = real_array("u0", u0, 1, 2)
        if np.atleast_2d(u).shape != (rows, length):
            wanted = (rows, length) if rows > 1 else (length,)
            raise InputError(f"u0 must have the shape {wanted}, not {u.shape}")
        return u.reshape(rows, length)

    def gradient(self, x: Floats) -> Floats:
        if self.f is None:
            return np.zeros(self.d)
        self.calls["gradient"] += 1
        return returned("f.gradient", self._gradient(x.copy()), self.d)

    def prox_h_conjugate(self, u: Floats, tau: float) -> Floats:
        return np.array([conjugate_prox(h_i.prox, u_i, tau) for h_i, u_i in zip(self.h, u, strict=True)])

    def apply_K(self, x: Floats) -> Floats:
        self.calls["K"] += not self.K.is_identity
        return self.K.forward(x)

    def apply_K_adjoint(self, u: Floats) -> Floats:
        self.calls["K_adjoint"] += not self.K.is_identity
        return self.K.adjoint(u[0] if len(u) == 1 else u.mean(axis=0))

    def _proximable(self, name: str, term: Any, length: int, counter: str) -> Proximable:
        if _is_list(term):
            raise InputError(f"{name} must be one term; several go in the list h, which is their mean")
        _check_dimension(name, term, length)
        theirs, calls, label = prox_of(name, term), self.calls, f"{name}.prox"

        def prox(v: Floats, step: float) -> Floats:
            calls[counter] += 1
            return returned(label, theirs(v.copy(), step), length)

        return Proximable(prox, *curvature_of(name, term))


def _is_list(terms: Any) -> bool:
    """A named tuple may itself be a term."""
    return isinstance(terms, list | tuple) and not hasattr(terms, "prox") and not hasattr(terms, "gradient")


def _start(x0: Any, K: LinearMap | None, terms: list[Any]) -> Floats:
    if x0 is not None:
        start = vector("x0", x0)
        if K and K.columns != len(start):
            raise InputError(f"K has {K.columns} columns, but x0 has {len(start)} entries")
        return start
    dimension = K.columns if K else next(filter(None, map(dimension_of, terms)), None)
    if dimension is None:
        raise InputError("x0 is needed, since no term tells the dimension; pass x0=numpy.zeros(d)")
    return np.zeros(dimension)


def _check_dimension(name: str, term: Any, length: int) -> None:
    if dimension_of(term) not in (None, length):
        raise InputError(f"{name} is a function of {term.dimension} coordinates, but its argument has {length}")
