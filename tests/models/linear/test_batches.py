import numpy as np
import pytest
from scipy import sparse

from proxfed import InputError
from proxfed.models.linear.batches import on_batches
from proxfed.models.linear.losses import loss_for
from proxfed.models.linear.objective import LinearObjective
from proxfed.sampling.keyed import Draws, Purpose
from tests.models.support import assert_repeats_and_resumes
from tests.support import make_clients, model_of, pooled, train, trained

CLIENTS = make_clients([30, 3, 60, 20])


@pytest.mark.parametrize("classes", [0, 2, 3])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda X: sparse.csr_array(np.ones_like(X))])
def test_each_step_takes_the_gradient_of_the_next_keyed_rows(classes, form):
    ((X, y),) = make_clients([20], classes=classes)
    X, y, draws = form(X), y.astype(float), Draws(7, 3)
    f = on_batches(LinearObjective(X, y, loss_for(classes), 0.1, 0.3, True), 4)
    x, shift = np.random.default_rng(0).normal(size=(2, 6 * loss_for(classes).outputs))
    batches = (draws.uniform(Purpose.BATCH, 16, 5) * 20).astype(int).reshape(4, 4)
    *steps, last = [LinearObjective(X[rows], y[rows], loss_for(classes), 0.5, 0.3, True) for rows in batches]
    expected = x.copy()
    for step in steps:
        expected -= 0.1 * (step.gradient(expected) - shift)
    f.begin_round(draws, 5)
    f.descend(x, shift, 0.1, 1)
    f.descend(x, shift, 0.1, 2)
    np.testing.assert_allclose(x, expected, atol=1e-13)
    np.testing.assert_allclose(f.gradient(x), last.gradient(x), atol=1e-13)


def test_sproxskip_settles_within_its_theorems_neighbourhood_which_shrinks_with_the_stepsize():
    clients, l2, size = make_clients([40] * 4, features=3, classes=0), 0.1, 4
    X, y = pooled(clients)
    optimum = np.linalg.solve(X.T @ X / len(y) + l2 * np.eye(3), X.T @ y / len(y))
    C = 2 * sum(np.var(A * (A @ optimum - b)[:, None], axis=0).sum() / size for A, b in clients)
    keys = {"model": {"l2": l2, "intercept": False, "x0": 10}, "stop": {"rel_error": 0, "rounds": 400}}

    def floor(**parameters):
        record = train(keys | {"algorithm": {"batch_size": size} | parameters, "monitor": {"every": 2}}, clients)
        gamma, p = (record.prepared.parameters[name] for name in ("stepsize", "p"))
        error = np.mean([row["rel_error"] for row in record.metrics[50:]]) * np.sum((10 - optimum) ** 2)
        # The theorem's Lyapunov function sums over the clients.
        bound = gamma**2 * C / min(gamma * record.prepared.mu, p**2) / len(clients)
        assert bound / 100 < error < bound
        return error, gamma, p

    error, gamma, p = floor()
    assert floor(stepsize=gamma / 16, p=p / 4)[0] < error / 8


def test_the_default_stepsize_allows_for_a_steep_row():
    clients = make_clients([200] * 2, features=40, classes=0)
    record = train({"algorithm": {"batch_size": 1}}, clients)
    assert (record.finished.status, record.progress.round) == ("limit", 200)
    assert record.quality.objective < record.metrics[0]["objective"] / 2


@pytest.mark.parametrize("name", ["scaffnew", "tamuna", "fedprox", "gd"])
def test_batches_repeat_and_resume(name):
    keys = {"algorithm": {"name": name, "batch_size": 4}, "model": {"l2": 0.1}}
    whole = assert_repeats_and_resumes(keys, CLIENTS)
    assert whole.summary()["parameters"]["batch_size"] == 4
    other = train(keys | {"seed": 1, "stop": {"rounds": whole.progress.round}}, CLIENTS)
    assert not np.array_equal(model_of(whole)["x"], model_of(other)["x"])


def test_a_batch_of_all_rows_is_the_exact_gradient():
    keys = {"stop": {"rounds": 5}}
    assert trained(train(keys | {"algorithm": {"batch_size": 60}}, CLIENTS)) == trained(train(keys, CLIENTS))


def test_a_floor_is_not_taken_for_divergence():
    algorithm = {"batch_size": 2, "stepsize": 0.5, "p": 1}
    record = train({"algorithm": algorithm, "model": {"x0": 5}, "stop": {"rounds": 900}}, CLIENTS)
    assert 2 / record.prepared.L < 0.5
    assert record.finished.status == "limit"


@pytest.mark.parametrize("name", ["fedsmpm", "lbfgs"])
def test_methods_without_gradient_steps_refuse_batches(name):
    with pytest.raises(InputError, match=f"algorithm.batch_size: {name} .* use scaffnew"):
        train({"algorithm": {"name": name, "batch_size": 4}}, CLIENTS)
