"""The linear-rate theorems, in the form that their proofs give: E[Psi after one iteration] <= rate Psi.

The expectation is exact: from each state every outcome of the draw is played, and weighted by its chance. The states
are those of seeded runs, in which the slowest directions soon dominate, so a bound has little slack to hide in.
"""

import math
from itertools import combinations, islice
from types import SimpleNamespace

import numpy as np
import pytest

from proxfed.solvers import SquaredNorm
from proxfed.solvers.api import prepare
from tests.solvers.problems import EYE, MEAN, PARTS, X0, B, Bowl, D, F, K, M, l1, point

G, N = Bowl(1, 0.5, 2.0), len(PARTS)
NONE = SimpleNamespace(A=0 * EYE, b=np.zeros(D), L=0.0, mu=0.0)
SQUARED_NORM = np.linalg.norm(K, 2) ** 2
# K with a repeated row, so that KK' is singular.
TALL, TALL_B = np.vstack([K, K[0]]), np.append(B, B[0])
LAMBDA_PLUS = np.linalg.eigvalsh(TALL @ TALL.T)[1]


def squared(v):
    return float(np.sum(np.square(v)))


def smooth_optimum(f, g, h, L):
    x = np.linalg.solve(f.A + g.A + L.T @ h.A @ L, f.b + g.b + L.T @ h.b)
    return x, h.gradient(L @ x)


def constrained_optimum(f):
    """With the dual solution that lies in the range of TALL."""
    system = np.block([[f.A, TALL.T], [TALL, np.zeros((M + 1, M + 1))]])
    return np.split(np.linalg.lstsq(system, np.concatenate([f.b, TALL_B]))[0], [D])


def lasso_optimum(A, b):
    x = X0
    for _ in range(400):
        x = l1(0.7).prox(x - (A @ x - b) / 8, 1 / 8)
    return x, b - A @ x


def worst_ratio(method, arguments, lyapunov, chance):
    """The largest E[Psi after] / Psi met. `chance` has which entries of u changed, and whether x did."""

    def step(x, u, seed):
        return next(prepare(method, x0=x, u0=u, seed=seed, **arguments)[1].iterates)

    rng, outcomes = np.random.default_rng(0), {}
    shape = prepare(method, x0=X0, **arguments)[1].u0.shape
    generic = rng.standard_normal(shape)
    for seed in range(300):
        after = step(X0, generic, seed)
        changed, moved = after.u != generic, bool(np.any(after.x != X0))
        outcomes[changed.tobytes(), moved] = seed, chance(changed, moved)
        if math.isclose(sum(weight for _, weight in outcomes.values()), 1):
            break
    seeds, weights = zip(*outcomes.values(), strict=True)
    assert sum(weights) == pytest.approx(1)
    x, u, worst = X0, np.zeros(shape), 0.0
    for _ in range(25):
        if lyapunov(x, u) < 1e-13:
            break
        afters = [step(x, u, seed) for seed in seeds]
        worst = max(worst, np.dot(weights, [lyapunov(after.x, after.u) for after in afters]) / lyapunov(x, u))
        x, u = afters[rng.choice(len(seeds), p=weights)][:2]
    return worst


def assert_contracts(rate, *problem):
    assert worst_ratio(*problem) <= rate < 1


def coin(p):
    return lambda changed, _: p if changed.any() else 1 - p


def operators(length):
    """Options, omega and the chances."""
    return [
        ({"p": 1.0}, 0.0, coin(1.0)),
        ({"p": 0.3}, 1 / 0.3 - 1, coin(0.3)),
        ({"k": 1}, length - 1, lambda *_: 1 / length),
    ]


def descent_rate(f, g, gamma):
    return max(1 - gamma * f.mu, gamma * f.L - 1) ** 2 / (1 + gamma * g.mu)


def randprox_lyapunov(optimum, gamma, tau, omega, mu_conjugate, project=lambda u: u):
    x_star, u_star = optimum
    weight = (1 + omega) * (1 / tau + 2 * mu_conjugate)
    return lambda x, u: squared(x - x_star) / gamma + weight * squared(project(u[0]) - u_star)


def randprox_case(method, f, g, L, operator, gamma):
    (options, omega, chance), h = operators(len(L))[operator], Bowl(2, 0.0, 1.5, len(L))
    tau = 1 / (gamma * np.linalg.norm(L, 2) ** 2 * (1 + omega))
    lambda_min = np.linalg.eigvalsh(L @ L.T)[0] if g is NONE else 0
    rate = max(descent_rate(f, g, gamma), 1 - tau * (2 / h.L + gamma * lambda_min) / (1 + omega) / (1 + 2 * tau / h.L))
    terms = {name: term for name, term in {"f": f, "g": g}.items() if term is not NONE}
    lyapunov = randprox_lyapunov(smooth_optimum(f, g, h, L), gamma, tau, omega, 1 / h.L)
    return rate, method, terms | options | {"h": h, "K": L, "stepsize": gamma}, lyapunov, chance


@pytest.mark.parametrize(("operator", "gamma"), [(0, 0.45), (1, 0.25), (2, 0.1)])
@pytest.mark.parametrize(
    ("method", "f", "g", "L"),
    [
        pytest.param("randprox", F, G, K, id="1"),
        pytest.param("randprox", F, NONE, K, id="2"),
        pytest.param("randprox-fb", F, NONE, EYE, id="3"),
        pytest.param("randprox-cp", NONE, G, K, id="7"),
        pytest.param("randprox-admm", NONE, G, EYE, id="8"),
        pytest.param("randprox-dy", F, G, EYE, id="9"),
    ],
)
def test_theorems_1_2_3_7_8_9_of_randprox(method, f, g, L, operator, gamma):
    assert_contracts(*randprox_case(method, f, g, L, operator, gamma))


def test_the_check_fails_for_a_dual_stepsize_beyond_the_theorem():
    rate, method, arguments, lyapunov, chance = randprox_case("randprox", F, G, K, 1, 0.25)
    too_large = 10 * 0.3 / (0.25 * SQUARED_NORM)
    assert worst_ratio(method, arguments | {"dual_stepsize": too_large}, lyapunov, chance) > rate


@pytest.mark.parametrize("operator", range(3))
def test_theorem_4_of_randprox(operator):
    (options, omega, chance), gamma = operators(M + 1)[operator], 1 / F.L
    tau, onto_range = 1 / (gamma * np.linalg.norm(TALL, 2) ** 2 * (1 + omega)), TALL @ np.linalg.pinv(TALL)
    lyapunov = randprox_lyapunov(constrained_optimum(F), gamma, tau, omega, 0, onto_range.__matmul__)
    rate = max(descent_rate(F, NONE, gamma), 1 - gamma * tau * LAMBDA_PLUS / (1 + omega))
    assert_contracts(rate, "randprox-lc", {"f": F, "h": point(TALL_B), "K": TALL} | options, lyapunov, chance)


@pytest.mark.parametrize("k", [1, 3])
def test_theorem_5_of_randprox(k):
    """Its h_i and u_i are ours over n."""
    gamma, mu_conjugate = 0.2, N / max(h.L for h in PARTS)
    x_star = np.linalg.solve(F.A + G.A + MEAN.A, F.b + G.b + MEAN.b)
    u_star = np.array([h.gradient(x_star) for h in PARTS])

    def lyapunov(x, u):
        return squared(x - x_star) / gamma + N / k * (gamma * N + 2 * mu_conjugate) * squared((u - u_star) / N)

    rate = max(descent_rate(F, G, gamma), 1 - 2 * k * mu_conjugate / (N * (gamma * N + 2 * mu_conjugate)))
    arguments = {"f": F, "g": G, "h": PARTS, "k": k, "stepsize": gamma}
    assert_contracts(rate, "randprox-minibatch", arguments, lyapunov, lambda *_: 1 / math.comb(N, k))


@pytest.mark.parametrize("p", [1.0, 0.3])
def test_theorem_6_of_randprox(p):
    W, gamma, (x_star, _) = TALL.T @ TALL, 1 / F.L, constrained_optimum(F)
    tau, inverse = p / (gamma * np.linalg.norm(W, 2)), np.linalg.pinv(W)

    def lyapunov(x, v):
        error = v[0] + F.gradient(x_star)
        return squared(x - x_star) / gamma + error @ inverse @ error / (p * tau)

    rate = max(descent_rate(F, NONE, gamma), 1 - gamma * tau * LAMBDA_PLUS * p)
    assert_contracts(rate, "randprilico", {"f": F, "h": point(TALL.T @ TALL_B), "K": W, "p": p}, lyapunov, coin(p))


def proxskip_lyapunov(f, gamma, p):
    x_star, u_star = lasso_optimum(f.A, f.b)
    return lambda x, u: squared(x - x_star) + (gamma / p) ** 2 * squared(u - u_star)


@pytest.mark.parametrize("p", [None, 0.2])
def test_theorem_3_6_of_proxskip(p):
    gamma, chance = 1 / F.L, p or math.sqrt(F.mu / F.L)
    rate, lyapunov = 1 - min(gamma * F.mu, chance**2), proxskip_lyapunov(F, gamma, chance)
    assert_contracts(rate, "proxskip", {"f": F, "g": l1(0.7), "p": p}, lyapunov, coin(chance))


def test_theorem_d_1_of_proxskip():
    gamma, p, (x_star, y_star) = 1 / F.L, 0.5, constrained_optimum(F)
    tau = p / (gamma * np.linalg.norm(TALL, 2) ** 2)

    def lyapunov(x, y):
        return squared(x - x_star) + gamma / (p * tau) * squared(y - y_star)

    rate = 1 - min(gamma * F.mu, p * gamma * tau * LAMBDA_PLUS)
    assert_contracts(rate, "splitskip", {"f": F, "h": point(TALL_B), "K": TALL, "p": p}, lyapunov, coin(p))


def test_theorem_5_5_of_proxskip():
    """Its bound is on the whole run, with a floor; single terms give A = 2 max L_i and C = 2 Var f_i'(x*)."""
    arguments = {"f": PARTS, "g": l1(0.7), "gradient": "sgd", "x0": 10 * X0}
    gamma, mu = 1 / (2 * max(f.L for f in PARTS)), np.mean([f.mu for f in PARTS])
    lyapunov, zeta = proxskip_lyapunov(MEAN, gamma, math.sqrt(gamma * mu)), gamma * mu
    C = 2 * np.var([f.gradient(lasso_optimum(MEAN.A, MEAN.b)[0]) for f in PARTS], axis=0).sum()
    runs = [prepare("proxskip", seed=seed, **arguments)[1].iterates for seed in range(20)]
    bound = lyapunov(10 * X0, 0)
    for _ in range(100):
        bound = (1 - zeta) * bound + gamma**2 * C
        assert np.mean([lyapunov(*next(run)[:2]) for run in runs]) <= bound
    assert bound < lyapunov(10 * X0, 0) / 100


SAMPLINGS = {
    "minibatch": ({"s": 2}, dict.fromkeys(combinations(range(N), 2), 1 / 6)),
    "single": ({"sampling": [0.1, 0.2, 0.3, 0.4]}, {(0,): 0.1, (1,): 0.2, (2,): 0.3, (3,): 0.4}),
    "arbitrary": ({"sampling": (listed := {(): 0.3, (0, 1): 0.4, (1, 2, 3): 0.3})}, listed),
    "never moves when empty": ({"sampling": listed, "p_hat": 0}, listed),
}


def subset_chance(table, p_hat):
    def chance(changed, moved):
        subset = tuple(np.flatnonzero(changed.any(axis=1)))
        return table[subset] * (1 if subset else p_hat if moved else 1 - p_hat)

    return chance


@pytest.mark.parametrize(("f", "g"), [(F, G), (NONE, NONE)], ids=["with f and g", "without"])
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_theorem_3_1_of_smpm(sampling, f, g):
    options, table = SAMPLINGS[sampling]
    arguments = {"h": PARTS} | options | ({"f": f, "g": g} if f is F else {})
    gamma, empty = prepare("smpm", x0=X0, **arguments)[1].parameters["stepsize"], table.get((), 0)
    p = np.array([sum(q for subset, q in table.items() if i in subset) for i in range(N)])
    p_tilde = np.array([sum(q / len(subset) for subset, q in table.items() if i in subset) for i in range(N)])
    p_tilde, p_bar = p_tilde / (1 - empty), 0 if "p_hat" in options else empty
    L, mu = np.array([(h.L, h.mu) for h in PARTS]).T
    eta = (1 - empty + p_bar) / (N * p_tilde * (1 - empty))
    mu_hat = np.min(2 * eta * mu * L / (L + mu))
    p_hat = options.get("p_hat", 1 / (1 + gamma * mu_hat))
    x_star = np.linalg.solve(f.A + g.A + MEAN.A, f.b + g.b + MEAN.b)
    u_star = np.array([h.gradient(x_star) for h in PARTS])
    weights = (1 - empty + p_bar) / (N * p) * (gamma**2 * eta + 2 * gamma / (L + mu))

    def lyapunov(x, u):
        return (1 + gamma * mu_hat) * squared(x - x_star) + weights @ np.sum((u - u_star) ** 2, axis=1)

    rate = max(
        empty * (1 - p_hat) + (1 - empty + p_bar) * descent_rate(f, g, gamma) / (1 + gamma * mu_hat),
        1 - np.min(2 * p / (gamma * eta * (L + mu) + 2)),
    )
    assert_contracts(rate, "smpm", arguments, lyapunov, subset_chance(table, p_hat))


def test_theorem_3_3_of_smpm():
    """For quadratics, z_i is the point whose gradient is u_i, and delta the norm of a matrix."""
    h, gamma, p_s = [Bowl(20 + i, 1.0, 2.0) for i in range(N)], 0.2, 1 / N
    x_star = np.linalg.solve(F.A + sum(h_i.A for h_i in h) / N, F.b + sum(h_i.b for h_i in h) / N)
    centred = np.block([[((i == j) - 1 / N) * h[j].A for j in range(N)] for i in range(N)])
    delta, L_mu, mu_h = np.linalg.norm(centred, 2), 1.0 + 2.0, 2 * 1.0 * 2.0 / 3.0
    mu_f = (1 - descent_rate(F, NONE, gamma)) / gamma

    def lyapunov(x, u):
        errors = [u_i - h_i.gradient(x_star) for h_i, u_i in zip(h, u, strict=True)]
        z = squared([np.linalg.solve(h_i.A, error) for h_i, error in zip(h, errors, strict=True)])
        memory = gamma * (mu_f + mu_h) / 2 * z + (gamma**2 + 2 * gamma / L_mu) * squared(errors)
        return (1 - gamma * mu_f / 2 + gamma * mu_h / 2) * squared(x - x_star) + memory / (N * p_s)

    gain = (mu_f + mu_h) * L_mu + 4 * delta**2
    rate = max(
        (2 - 2 * gamma * mu_f) / (2 - gamma * mu_f + gamma * mu_h),
        1 - p_s * gain / (gain + 2 * delta**2 * gamma * L_mu),
    )
    assert_contracts(rate, "smpm", {"f": F, "h": h, "stepsize": gamma}, lyapunov, lambda *_: p_s)


def test_theorem_3_5_of_smpm():
    gamma, p, mu_g = 1 / F.L, 0.4, 0.5
    x_star, u_star = lasso_optimum(F.A + mu_g * EYE, F.b)

    def lyapunov(x, u):
        return squared(x - x_star) + (gamma / p) ** 2 * squared(u - u_star)

    g = SquaredNorm(mu_g)
    rate = max(descent_rate(F, g, gamma), 1 - p**2 / (1 + gamma * mu_g))
    assert_contracts(rate, "smpm", {"f": F, "g": g, "h": l1(0.7), "p": p}, lyapunov, coin(p))


@pytest.mark.parametrize(("options", "p", "eta"), [({}, 1 / N, 1.0), ({"p": 0.3}, 0.3, 1 / (1 - 0.7**N))])
def test_theorems_4_1_and_4_2_of_smpm(options, p, eta):
    """Each h_i is a constraint on one coordinate, which no linear rate covers."""
    h = [SimpleNamespace(prox=lambda v, step, i=i: np.where(np.arange(D) == i, 1.0, v)) for i in range(N)]
    x_star = np.append(np.ones(N), (F.b[N] - F.A[N, :N].sum()) / F.A[N, N])
    u_star, a = -N * EYE[:N] * F.gradient(x_star), 5.5

    def lyapunov(t, x, u):
        return squared(x - x_star) + (2 / (F.mu * (a + t - 1))) ** 2 * eta / (p * N) * squared(u - u_star)

    runs = [prepare("smpm", f=F, h=h, x0=X0, stepsize="decreasing", seed=seed, **options)[1] for seed in range(10)]
    for t in range(20, 201, 20):
        mean = np.mean([lyapunov(t, *list(islice(run.iterates, 20))[-1][:2]) for run in runs])
        assert mean <= ((a - 1) / (a + t - 1)) ** 2 * lyapunov(0, X0, 0)


class Estimator:
    """Assumption 1 of "Dualize, Split, Randomize" for single terms, and every outcome of an iteration."""

    def __init__(self, name, x_star):
        self.name, self.at_optimum = name, np.array([f.gradient(x_star) for f in PARTS])
        L_max = max(f.L for f in PARTS)
        alpha, beta, rho, delta = (
            (np.mean([f.L for f in PARTS]), 0, 1, 0) if name == "full" else (2 * L_max, 2, 1 / N, L_max / N)
        )
        self.kappa = 2 * beta / rho
        self.gamma, self.rate = 1 / (alpha + self.kappa * delta), 1 - rho / 2 if beta else 0
        coins = [(0.0, rho), (1.0, 1 - rho)] if name == "svrg" else [(1.0, 1.0)]
        self.outcomes = [(0, 1.0, 1.0)] if name == "full" else [(i, flip, q / N) for i in range(N) for flip, q in coins]

    def memory(self, table):
        return self.kappa * self.gamma**2 * squared(table - self.at_optimum) / N

    def step(self, method, arguments, x, u, table, i, flip):
        setting, run = prepare(method, f=PARTS, gradient=self.name, x0=x, u0=u, **arguments)
        assert run.parameters["stepsize"] == pytest.approx(self.gamma)
        gradient = setting.gradient
        gradient.table, gradient.mean = table.copy(), table.mean(axis=0)
        gradient.rng = SimpleNamespace(choice=lambda *_, **__: np.array([i]), random=lambda: flip)
        return next(run.iterates), gradient.table

    def assert_contracts(self, rate, method, arguments, lyapunov, length):
        """`lyapunov` has the u before an iteration, and its iterate."""
        rng, chances = np.random.default_rng(0), [q for *_, q in self.outcomes]
        x, u, table, before = X0, np.zeros((1, length)), 0 * self.at_optimum, math.inf
        for _ in range(15):
            afters = [self.step(method, arguments, x, u, table, i, flip) for i, flip, _ in self.outcomes]
            values = [lyapunov(u, iterate) + self.memory(table) for iterate, table in afters]
            assert np.dot(chances, values) <= max(rate, self.rate) * before
            chosen = rng.choice(len(afters), p=chances)
            ((x, u, *_), table), before = afters[chosen], values[chosen]
        assert rate < 1


def dual_metric(y, gamma, tau, L):
    return gamma / tau * squared(y) - gamma**2 * squared(y @ L)


@pytest.mark.parametrize("gradient", ["full", "saga", "svrg"])
class TestDualizeSplitRandomize:
    mu = np.linalg.eigvalsh(MEAN.A)[0]
    h = Bowl(2, 0.0, 1.5, M)

    @pytest.mark.parametrize("method", ["licosgd", "prilicosgd"])
    def test_theorem_6_2(self, gradient, method):
        x_star, y_star = constrained_optimum(MEAN)
        estimator = Estimator(gradient, x_star)
        gamma, tau = estimator.gamma, 0.9 / (estimator.gamma * np.linalg.norm(TALL, 2) ** 2)
        to_dual = np.eye(M + 1) if method == "licosgd" else np.linalg.pinv(TALL)

        def lyapunov(_, now):
            dual = dual_metric(now.u @ to_dual - y_star, gamma, tau, TALL)
            return squared(now.x - x_star) + (1 + tau * gamma * LAMBDA_PLUS) * dual

        rate = max(1 - gamma * self.mu, 1 / (1 + tau * gamma * LAMBDA_PLUS))
        arguments = {"h": point(TALL_B), "K": TALL, "dual_stepsize": tau}
        estimator.assert_contracts(rate, method, arguments, lyapunov, len(to_dual))

    def test_theorem_b_1(self, gradient):
        x_star, y_star = smooth_optimum(MEAN, G, self.h, K)
        estimator = Estimator(gradient, x_star)
        gamma, tau = estimator.gamma, 0.9 / (estimator.gamma * SQUARED_NORM)
        p_star, gain = x_star + gamma * G.gradient(x_star), 1 + 2 * tau / self.h.L

        def lyapunov(_, now):
            return squared(now.x - p_star) + gain * dual_metric(now.u - y_star, gamma, tau, K)

        rate = max(1 - gamma * (self.mu + 2 * G.mu) / (1 + gamma * G.L) ** 2, 1 / gain)
        estimator.assert_contracts(rate, "pd3o", {"g": G, "h": self.h, "K": K, "dual_stepsize": tau}, lyapunov, M)

    def test_theorem_b_2(self, gradient):
        x_star, y_star = smooth_optimum(MEAN, G, self.h, K)
        estimator = Estimator(gradient, x_star)
        gamma, tau = estimator.gamma, 0.9 / (estimator.gamma * SQUARED_NORM)
        gain = 1 + tau * 2 * (1 / self.h.L - gamma**2 * SQUARED_NORM * G.mu)

        def lyapunov(y, now):
            p_error = now.answer - x_star + gamma * (y - y_star) @ K
            return (1 + gamma * G.mu) * squared(p_error) + gain * dual_metric(y - y_star, gamma, tau, K)

        rate = max(1 / (1 + gamma * G.mu), 1 / gain)
        estimator.assert_contracts(rate, "pddy", {"g": G, "h": self.h, "K": K, "dual_stepsize": tau}, lyapunov, M)
