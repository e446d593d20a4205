"""Small problems, made of terms that have nothing but what `solve` may ask for."""

from types import SimpleNamespace

import numpy as np

from proxfed.solvers.methods import METHODS

D, M = 5, 3
_rng = np.random.default_rng(7)
X0 = 3 * _rng.standard_normal(D)
K = _rng.standard_normal((M, D))
B = K @ _rng.standard_normal(D)
EYE = np.eye(D)

ALL = list(METHODS)
STOCHASTIC = ["pddy", "pd3o", "condat-vu", "licosgd", "prilicosgd"]
CONSTRAINED = ["randprox-lc", "randprilico", "licosgd", "prilicosgd"]
WITHOUT_F = ["randprox-cp", "randprox-admm", "chambolle-pock", "admm", "point-saga"]
ONE_PROX = ["randprox-fb", "proxskip", "splitskip", "papc", "point-saga", *CONSTRAINED]
WITHOUT_K = ["randprox-fb", "randprox-admm", "randprox-dy", "proxskip", "davis-yin", "admm"]
WITHOUT_K += ["smpm", "randprox-minibatch", "sdm", "point-saga"]


class Bowl:
    """x'Ax/2 - b'x with eigenvalues from mu to L."""

    def __init__(self, seed, mu, L, size=D):
        rng = np.random.default_rng(seed)
        basis = np.linalg.qr(rng.standard_normal((size, size))).Q
        self.A, self.b = basis * np.linspace(mu, L, size) @ basis.T, 2 * rng.standard_normal(size)
        self.L, self.mu = L, mu

    def gradient(self, x):
        return self.A @ x - self.b

    def prox(self, v, step):
        return np.linalg.solve(np.eye(len(v)) + step * self.A, v + step * self.b)


def smooth(term):
    return SimpleNamespace(gradient=term.gradient, L=term.L)


def proximable(term):
    return SimpleNamespace(prox=term.prox)


def l1(weight, center=0.0):
    def prox(v, step):
        return center + np.sign(v - center) * np.maximum(np.abs(v - center) - step * weight, 0)

    return SimpleNamespace(prox=prox)


def box(radius):
    return SimpleNamespace(prox=lambda v, step: np.clip(v, -radius, radius))


def point(b):
    return SimpleNamespace(prox=lambda v, step: b)


F = Bowl(0, 1.0, 4.0)
PARTS = [Bowl(10 + i, 0.5 + i / 4, 3.0 + i) for i in range(4)]
MEAN = SimpleNamespace(A=np.mean([f.A for f in PARTS], axis=0), b=np.mean([f.b for f in PARTS], axis=0))


def widest_problem(method):
    """The arguments of a problem with every term that the method takes."""
    terms = {"f": smooth(F), "g": box(0.6), "h": l1(0.7), "K": K, "x0": X0}
    if method in WITHOUT_F:
        terms |= {"f": None, "g": proximable(F)}
    if method in ONE_PROX:
        terms["g"] = None
    if method in WITHOUT_K:
        terms["K"] = None
    if method in CONSTRAINED:
        terms["h"] = point(B)
    if method == "point-saga":
        terms["h"] = [proximable(F), l1(0.7)]
    return terms
