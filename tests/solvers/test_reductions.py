"""Each named method against a plain transcription of its listing, iterate by iterate.

A transcription is told what the method drew by watching which proxes and gradients it called.
"""

from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from proxfed.solvers.api import prepare
from tests.solvers.problems import EYE, PARTS, X0, B, Bowl, D, F, K, M, box, l1, point, proximable

STEPS, GAMMA, TAU, P = 30, 0.11, 0.05, 0.4
G, H = box(1.5), l1(0.7)
N = len(PARTS)


class Watched:
    def __init__(self, terms):
        self.log = []
        self.terms = [self._watch(i, term) for i, term in enumerate(terms)]

    def _watch(self, i, term):
        def prox(v, step):
            self.log.append(i)
            return term.prox(v, step)

        def gradient(x):
            self.log.append(i)
            return term.gradient(x)

        return SimpleNamespace(prox=prox, gradient=gradient, L=getattr(term, "L", None))

    def follow(self, method, **arguments):
        """Each iterate, with the indices of the terms that it called."""
        run = prepare(method, **{"x0": X0, "stepsize": GAMMA} | arguments)[1]
        self.log.clear()
        patterns = set()
        for iterate in islice(run.iterates, STEPS):
            patterns.add(tuple(self.log))
            yield iterate, list(self.log)
            self.log.clear()
        self.was_random = len(patterns) > 1


def follow(method, **arguments):
    return (iterate for iterate, _ in Watched([]).follow(method, **arguments))


def same(ours, theirs):
    np.testing.assert_allclose(np.squeeze(ours), np.squeeze(theirs), rtol=1e-9, atol=1e-11)


def prox_H_conjugate(u):
    return np.clip(u, -0.7, 0.7)


class Noise:
    """A random operator whose draws a transcription can repeat."""

    omega = 0.25

    def __init__(self, is_scalar=False):
        self.is_scalar = is_scalar

    def __call__(self, r, rng):
        self.factor = 0.5 + rng.integers(2, size=1 if self.is_scalar else len(r))
        return self.factor * r


def test_randprox_is_algorithm_2():
    R, x, u = Noise(), X0, np.zeros(M)
    for ours in follow("randprox", f=F, g=G, h=H, K=K, dual_stepsize=TAU, operator=R):
        x_hat = G.prox(x - GAMMA * F.gradient(x) - GAMMA * K.T @ u, GAMMA)
        u_next = u + R.factor * (prox_H_conjugate(u + TAU * K @ x_hat) - u) / (1 + R.omega)
        x, u = x_hat - GAMMA * (1 + R.omega) * K.T @ (u_next - u), u_next
        same(ours.x, x), same(ours.u, u), same(ours.answer, x_hat)


@pytest.mark.parametrize(("method", "options"), [("pddy", {}), ("randprox", {"p": 1}), ("randprox", {"k": M})])
def test_randprox_without_randomness_is_pddy(method, options):
    """In the form of "Dualize, Split, Randomize", from the p that our first half-step gives."""
    y, p = np.zeros(M), G.prox(X0 - GAMMA * F.gradient(X0), GAMMA)
    for ours in follow(method, f=F, g=G, h=H, K=K, dual_stepsize=TAU, **options):
        y = prox_H_conjugate(y + TAU * K @ (p - GAMMA * K.T @ y))
        x = p - GAMMA * K.T @ y
        s = G.prox(2 * x - p - GAMMA * F.gradient(x), GAMMA)
        p = p + s - x
        same(ours.x, x), same(ours.u, y)


@pytest.mark.parametrize(
    ("method", "f", "g"), [("randprox-fb", F, None), ("randprox-admm", None, G), ("randprox-dy", F, G)]
)
def test_randprox_fb_admm_and_dy_are_algorithms_3_14_and_16(method, f, g):
    R, x, u = Noise(), X0, np.zeros(D)
    step = GAMMA * (1 + R.omega)
    for ours in follow(method, f=f, g=g, h=H, operator=R):
        x_hat = x - GAMMA * (f.gradient(x) if f else 0) - GAMMA * u
        x_hat = g.prox(x_hat, GAMMA) if g else x_hat
        d = R.factor * (x_hat - H.prox(x_hat + step * u, step))
        u, x = u + d / (GAMMA * (1 + R.omega) ** 2), x_hat - d / (1 + R.omega)
        same(ours.x, x), same(ours.u, u)


def test_randprox_lc_is_algorithm_4():
    R, x, u = Noise(), X0, np.zeros(M)
    for ours in follow("randprox-lc", f=F, h=point(B), K=K, dual_stepsize=TAU, operator=R):
        x_hat = x - GAMMA * F.gradient(x) - GAMMA * K.T @ u
        u_next = u + TAU / (1 + R.omega) * R.factor * (K @ x_hat - B)
        x, u = x_hat - GAMMA * (1 + R.omega) * K.T @ (u_next - u), u_next
        same(ours.x, x), same(ours.u, u)


@pytest.mark.parametrize(
    ("method", "terms"),
    [
        ("randprilico", {"K": K.T @ K, "h": point(K.T @ B)}),
        ("randprilico", {"K": K, "h": point(B)}),
        ("randprox-lc", {"K": K, "h": point(B)}),
    ],
)
def test_randprilico_is_algorithm_10_and_randprox_lc(method, terms):
    S, x, v = Noise(is_scalar=True), X0, np.zeros(D)
    for ours in follow(method, f=F, dual_stepsize=TAU, operator=S, **terms):
        x_hat = x - GAMMA * F.gradient(x) - GAMMA * v
        d = TAU * S.factor * (K.T @ K @ x_hat - K.T @ B)
        v, x = v + d / (1 + S.omega), x_hat - GAMMA * d
        same(ours.x, x)


def test_randprox_cp_is_algorithm_12():
    R, x_hat, u = Noise(), G.prox(X0, GAMMA), np.zeros(M)
    for ours in follow("randprox-cp", g=G, h=H, K=K, dual_stepsize=TAU, operator=R):
        same(ours.answer, x_hat)
        d = R.factor * (prox_H_conjugate(u + TAU * K @ x_hat) - u)
        u = u + d / (1 + R.omega)
        x_hat = G.prox(x_hat - GAMMA * K.T @ (u + d), GAMMA)


@pytest.mark.parametrize(
    ("method", "g", "L", "options"),
    [
        ("randprox-skip", G, K, {"dual_stepsize": TAU}),
        ("splitskip", None, K, {"dual_stepsize": TAU}),
        ("randprox-skip", None, K, {"dual_stepsize": TAU}),
        ("smpm", G, EYE, {}),
    ],
)
def test_randprox_skip_and_splitskip_are_their_algorithms_5(method, g, L, options):
    h, x, y, tau = Watched([H]), X0, np.zeros(len(L)), options.get("dual_stepsize", P / GAMMA)
    for ours, heads in h.follow(method, f=F, g=g, h=h.terms[0], K=L, p=P, **options):
        x = x - GAMMA * (F.gradient(x) + L.T @ y)
        x = g.prox(x, GAMMA) if g else x
        if heads:
            y_next = prox_H_conjugate(y + tau * L @ x)
            x, y = x - GAMMA / P * L.T @ (y_next - y), y_next
        same(ours.x, x), same(ours.u, y)
    assert h.was_random


@pytest.mark.parametrize("method", ["proxskip", "splitskip", "randprox-skip", "randprox-fb", "smpm"])
def test_proxskip_is_its_algorithm_1(method):
    psi, x, h = Watched([H]), X0, np.zeros(D)
    for ours, heads in psi.follow(method, f=F, h=psi.terms[0], p=P):
        x_hat = x - GAMMA * (F.gradient(x) - h)
        x = H.prox(x_hat - GAMMA / P * h, GAMMA / P) if heads else x_hat
        h = h + P / GAMMA * (x - x_hat)
        same(ours.x, x), same(ours.u, -h)
    assert psi.was_random


@pytest.mark.parametrize(("method", "options"), [("proxskip", {"p": 1}), ("randprox-fb", {"p": 1}), ("papc", {})])
def test_without_skipping_and_k_it_is_proximal_gradient_descent(method, options):
    x = X0
    for ours in follow(method, f=F, g=H, **options):
        x = H.prox(x - GAMMA * F.gradient(x), GAMMA)
        same(ours.answer, x)


@pytest.mark.parametrize(("method", "options"), [("papc", {}), ("pddy", {}), ("pd3o", {}), ("splitskip", {"p": 1})])
def test_without_g_it_is_papc(method, options):
    x, y = X0, np.zeros(M)
    for ours in follow(method, f=F, h=H, K=K, dual_stepsize=TAU, **options):
        y = prox_H_conjugate(y + TAU * K @ (x - GAMMA * F.gradient(x) - GAMMA * K.T @ y))
        x = x - GAMMA * F.gradient(x) - GAMMA * K.T @ y
        same(ours.answer, x), same(ours.u, y)


@pytest.mark.parametrize(("method", "options"), [("chambolle-pock", {}), ("pddy", {}), ("randprox-cp", {"p": 1})])
def test_without_f_it_is_chambolle_pock(method, options):
    x_hat, u = G.prox(X0, GAMMA), np.zeros(M)
    for ours in follow(method, g=G, h=H, K=K, dual_stepsize=TAU, **options):
        same(ours.answer, x_hat)
        u_next = prox_H_conjugate(u + TAU * K @ x_hat)
        x_hat, u = G.prox(x_hat - GAMMA * K.T @ (2 * u_next - u), GAMMA), u_next


@pytest.mark.parametrize("method", ["pd3o", "condat-vu"])
def test_without_f_pd3o_and_condat_vu_are_chambolle_pock_primal_step_first(method):
    x, y = X0 / 10, np.zeros(M)
    for ours in follow(method, g=G, h=H, K=K, dual_stepsize=TAU, x0=x):
        x_next = G.prox(x - GAMMA * K.T @ y, GAMMA)
        x, y = x_next, prox_H_conjugate(y + TAU * K @ (2 * x_next - x))
        same(ours.answer, x), same(ours.u, y)


@pytest.mark.parametrize(
    ("method", "f", "options"),
    [
        ("davis-yin", F, {}),
        ("pddy", F, {}),
        ("smpm", F, {}),
        ("sdm", F, {}),
        ("randprox-dy", F, {"p": 1}),
        ("admm", None, {}),
        ("chambolle-pock", None, {}),
        ("randprox-admm", None, {"p": 1}),
    ],
)
def test_davis_yin_and_admm_are_algorithms_15_and_13(method, f, options):
    x, u = X0, np.zeros(D)
    for ours in follow(method, f=f, g=G, h=H, **options):
        x_hat = G.prox(x - GAMMA * (f.gradient(x) if f else 0) - GAMMA * u, GAMMA)
        x = H.prox(x_hat + GAMMA * u, GAMMA)
        u = u + (x_hat - x) / GAMMA
        same(ours.x, x), same(ours.u, u)


@pytest.mark.parametrize(("method", "options"), [("smpm", {"s": N}), ("davis-yin", {})])
def test_smpm_with_everyone_is_parallel_davis_yin(method, options):
    x, u = X0, np.zeros((N, D))
    for ours in follow(method, f=F, g=G, h=PARTS, **options):
        x_hat = G.prox(x - GAMMA * F.gradient(x) - GAMMA * u.mean(axis=0), GAMMA)
        y = np.array([h_i.prox(x_hat + GAMMA * u_i, GAMMA) for h_i, u_i in zip(PARTS, u, strict=True)])
        x, u = y.mean(axis=0), u + (x_hat - y) / GAMMA
        same(ours.x, x), same(ours.u, u)


def prox_of_share(i, v, step):
    """RandProx adds its h_i where `solve` averages them, so its h_i is ours over n."""
    return PARTS[i].prox(v, step / N)


@pytest.mark.parametrize(("method", "options"), [("randprox-minibatch", {"k": 2}), ("smpm", {"s": 2})])
def test_randprox_minibatch_is_algorithm_6(method, options):
    h, x, u, tau = Watched(PARTS), X0, np.zeros((N, D)), 1 / (GAMMA * N)
    for ours, Omega in h.follow(method, f=F, g=G, h=h.terms, **options):
        v = u.sum(axis=0)
        x_hat = G.prox(x - GAMMA * F.gradient(x) - GAMMA * v, GAMMA)
        for i in Omega:
            w = u[i] + tau * x_hat
            u[i] = w - tau * prox_of_share(i, w / tau, 1 / tau)
        x = x_hat - GAMMA * N / 2 * (u.sum(axis=0) - v)
        same(ours.x, x), same(ours.u, N * u)
    assert h.was_random


@pytest.mark.parametrize(
    ("method", "f", "g"),
    [("sdm", F, G), ("smpm", F, G), ("randprox-minibatch", F, G), ("point-saga", None, None), ("smpm", None, None)],
)
def test_sdm_and_point_saga_are_algorithms_7_and_8(method, f, g):
    h, x, u = Watched(PARTS), X0, np.zeros((N, D))
    for ours, (i,) in h.follow(method, f=f, g=g, h=h.terms):
        x_hat = x - GAMMA * u.sum(axis=0)
        x_hat = g.prox(x_hat - GAMMA * f.gradient(x), GAMMA) if f else x_hat
        x = prox_of_share(i, GAMMA * N * u[i] + x_hat, GAMMA * N)
        u[i] += (x_hat - x) / (GAMMA * N)
        same(ours.x, x)
    assert h.was_random


@pytest.mark.parametrize("method", ["point-saga", "smpm"])
def test_minibatch_point_saga_keeps_a_table_of_gradients(method):
    h, x, table = Watched(PARTS), X0, np.zeros((N, D))
    for ours, Omega in h.follow(method, h=h.terms, s=3):
        points = [PARTS[i].prox(x + GAMMA * (table[i] - table.mean(axis=0)), GAMMA) for i in Omega]
        table[Omega] = [PARTS[i].gradient(y) for i, y in zip(Omega, points, strict=True)]
        x = np.mean(points, axis=0)
        same(ours.x, x)


def test_smpm_is_algorithm_1():
    sampling, p_tilde = {(): 0.4, (0, 1): 0.3, (1, 2, 3): 0.3}, np.array([1 / 4, 1 / 4 + 1 / 6, 1 / 6, 1 / 6])
    eta = (1 - 0.4 + 0.4 * 0.5) / (N * p_tilde * (1 - 0.4))
    h, x, u, cases = Watched(PARTS), X0, np.zeros((N, D)), set()
    for ours, Omega in h.follow("smpm", f=F, g=G, h=h.terms, sampling=sampling, p_hat=0.5):
        x_hat = G.prox(x - GAMMA * F.gradient(x) - GAMMA * u.mean(axis=0), GAMMA)
        if Omega:
            y = np.array([PARTS[i].prox(x_hat + GAMMA * eta[i] * u[i], GAMMA * eta[i]) for i in Omega])
            u[Omega] += (x_hat - y) / (GAMMA * eta[Omega, None])
            x = y.mean(axis=0)
        else:
            moves = not np.allclose(ours.x, x, rtol=1e-9, atol=1e-11)
            x = x_hat if moves else x
        cases.add(tuple(Omega) or moves)
        same(ours.x, x), same(ours.u, u)
    assert cases == {(0, 1), (1, 2, 3), True, False}


def full_gradient(x):
    return np.mean([part.gradient(x) for part in PARTS], axis=0)


def estimator(name, start):
    """(x, the terms that were called) -> g, for batches of two. The first call of SAGA and SVRG covers all terms."""
    table, reference = np.array([part.gradient(start) for part in PARTS]), start

    def estimate(x, called):
        nonlocal reference
        if name == "full":
            return full_gradient(x)
        if name != "sgd" and x is start:
            called = called[N:]
        batch, fresh = called[:2], np.array([PARTS[i].gradient(x) for i in called[:2]])
        if name == "sgd":
            return fresh.mean(axis=0)
        if name == "saga":
            g = np.mean(fresh - table[batch], axis=0) + table.mean(axis=0)
            table[batch] = fresh
            return g
        g = np.mean(fresh - [PARTS[i].gradient(reference) for i in batch], axis=0) + full_gradient(reference)
        reference = x if called[2:] else reference
        return g

    return estimate


@pytest.mark.parametrize("gradient", ["full", "sgd", "saga", "svrg"])
class TestWithEachGradient:
    def follow(self, method, gradient, **terms):
        f, batch_size = Watched(PARTS), None if gradient == "full" else 2
        return f.follow(method, f=f.terms, gradient=gradient, batch_size=batch_size, dual_stepsize=TAU, **terms)

    def test_pddy(self, gradient):
        x, p, y, estimate = X0, X0, np.zeros(M), estimator(gradient, X0)
        for ours, called in self.follow("pddy", gradient, g=G, h=H, K=K):
            s = G.prox(2 * x - p - GAMMA * estimate(x, called), GAMMA)
            p = p + s - x
            y = prox_H_conjugate(y + TAU * K @ (p - GAMMA * K.T @ y))
            x = p - GAMMA * K.T @ y
            same(ours.x, x), same(ours.answer, s)

    def test_pd3o(self, gradient):
        p, y, x = X0, np.zeros(M), G.prox(X0, GAMMA)
        estimate = estimator(gradient, x)
        for ours, called in self.follow("pd3o", gradient, g=G, h=H, K=K):
            same(ours.answer, x)
            g = estimate(x, called)
            y = prox_H_conjugate(y + TAU * K @ (2 * x - p - GAMMA * g - GAMMA * K.T @ y))
            p = x - GAMMA * g - GAMMA * K.T @ y
            x = G.prox(p, GAMMA)

    def test_condat_vu(self, gradient):
        x, y, estimate = X0, np.zeros(M), estimator(gradient, X0)
        for ours, called in self.follow("condat-vu", gradient, g=G, h=H, K=K):
            x_next = G.prox(x - GAMMA * estimate(x, called) - GAMMA * K.T @ y, GAMMA)
            x, y = x_next, prox_H_conjugate(y + TAU * K @ (2 * x_next - x))
            same(ours.x, x), same(ours.u, y)

    @pytest.mark.parametrize("method", ["licosgd", "pddy", "pd3o", "prilicosgd"])
    def test_licosgd(self, gradient, method):
        x, y, estimate = X0, np.zeros(M), estimator(gradient, X0)
        for ours, called in self.follow(method, gradient, h=point(B), K=K):
            w = x - GAMMA * estimate(x, called)
            y = y + TAU * K @ (w - GAMMA * K.T @ y) - TAU * B
            x = w - GAMMA * K.T @ y
            same(ours.x, x)

    def test_sproxskip(self, gradient):
        f, psi, x, h, estimate = Watched(PARTS), Watched([H]), X0, np.zeros(D), estimator(gradient, X0)
        options = {"gradient": gradient, "batch_size": None if gradient == "full" else 2, "p": P}
        for ours, called in f.follow("proxskip", f=f.terms, g=psi.terms[0], **options):
            x_hat = x - GAMMA * (estimate(x, called) - h)
            x = H.prox(x_hat - GAMMA / P * h, GAMMA / P) if psi.log else x_hat
            h = h + P / GAMMA * (x - x_hat)
            psi.log.clear()
            same(ours.x, x), same(ours.u, -h)

    def test_prilicosgd(self, gradient):
        W, c = K.T @ K, K.T @ B
        x, a, estimate = X0, np.zeros(D), estimator(gradient, X0)
        for ours, called in self.follow("prilicosgd", gradient, h=point(c), K=W):
            t = x - GAMMA * estimate(x, called)
            a = a + TAU * W @ (t - GAMMA * a) - TAU * c
            x = t - GAMMA * a
            same(ours.x, x), same(ours.u, a)


def test_without_h_pd3o_is_proximal_sgd():
    f, g = Watched(PARTS), proximable(Bowl(3, 0.5, 2.0))
    x = g.prox(X0, GAMMA)
    for ours, (i,) in f.follow("pd3o", f=f.terms, g=g, gradient="sgd", batch_size=1):
        same(ours.answer, x)
        x = g.prox(x - GAMMA * PARTS[i].gradient(x), GAMMA)


def test_without_k_pd3o_is_davis_yin_with_g_first():
    z = X0
    for ours in follow("pd3o", f=F, g=G, h=H):
        x = G.prox(z, GAMMA)
        z = z + H.prox(2 * x - z - GAMMA * F.gradient(x), GAMMA) - x
        same(ours.answer, x), same(ours.x, z)


def test_randprox_lc_without_randomness_is_papc():
    problem = {"f": F, "h": point(B), "K": K}
    for ours, theirs in zip(follow("randprox-lc", p=1, **problem), follow("papc", **problem), strict=True):
        same(ours.x, theirs.x), same(ours.u, theirs.u)


class BlockSampling:
    """RandProx's section A.2: k of the n blocks, with the constants that allow a larger dual stepsize."""

    k = 2
    omega, omega_ran, zeta = N / k - 1, N * (N - k) / (k * (N - 1)), (N - k) / (k * (N - 1))

    def __call__(self, r, rng):
        self.drawn = rng.choice(N, self.k, replace=False)
        return r * np.repeat(np.isin(range(N), self.drawn), D) * N / self.k


def test_randprox_that_samples_blocks_is_algorithm_6_with_its_dual_stepsize():
    def prox(v, step):
        return np.concatenate([prox_of_share(i, v_i, step) for i, v_i in enumerate(v.reshape(N, D))])

    R, x, u, tau = BlockSampling(), X0, np.zeros((N, D)), 1 / (GAMMA * N)
    h, copies = SimpleNamespace(prox=prox), np.vstack([EYE] * N)
    for ours in follow("randprox", f=F, g=G, h=h, K=copies, K_norm=N**0.5, operator=R):
        v = u.sum(axis=0)
        x_hat = G.prox(x - GAMMA * F.gradient(x) - GAMMA * v, GAMMA)
        for i in R.drawn:
            u[i] += tau * (x_hat - prox_of_share(i, u[i] / tau + x_hat, 1 / tau))
        x = x_hat - GAMMA * N / R.k * (u.sum(axis=0) - v)
        same(ours.x, x), same(ours.u, u.ravel())
