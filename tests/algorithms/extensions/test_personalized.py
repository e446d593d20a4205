import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import proxfed
from proxfed.models.model_file import read_model
from tests.algorithms.harness import D, F, L, N, gradients, personal_optimum
from tests.federation import Federation
from tests.support import make_clients, model_of, relative, train

QUADRATICS = {"synthetic": "quadratics", "clients": N, "dimension": D, "L": L}


def test_its_figures_are_those_of_equation_22():
    asked = {"algorithm": {"name": "personalized", "coupling": 3}, "model": {"x0": 1}, "runtime": {"workers": 4}}
    record = train(asked | {"data": QUADRATICS, "stop": {"rounds": 3, "rel_error": 0}})
    x, mean, optimum = model_of(record)["personal_x"], model_of(record)["x"], personal_optimum(F, 3)
    assert mean == pytest.approx(x.mean(axis=0))
    values = [f.value(own) + 3 / 2 * np.sum((own - mean) ** 2) for f, own in zip(F, x, strict=True)]
    assert record.quality.objective == pytest.approx(np.mean(values))
    assert record.quality.grad_norm == pytest.approx(np.linalg.norm(gradients(x) + 3 * (x - mean)) / N**0.5)
    assert record.quality.rel_error == pytest.approx(np.sum((x - optimum) ** 2) / np.sum((1 - optimum) ** 2))
    # A comparison would hand it to methods with one model.
    assert record.finished.optimum is None


@pytest.mark.parametrize("classes", [2, 3])
def test_with_hardly_any_coupling_each_client_gets_its_own_fit(classes, tmp_path):
    clients = [make_clients([80], features=2, classes=classes, seed=seed)[0] for seed in (1, 2, 3)]
    asked = {"algorithm": {"name": "personalized", "coupling": 1e-9}, "model": {"l2": 0.1}, "stop": {"grad_norm": 1e-7}}
    result = proxfed.run(asked | {"runtime": {"backend": "inprocess"}}, clients=clients, out=tmp_path)
    saved, fits = (
        read_model(tmp_path / "model.npz"),
        [LogisticRegression(C=1 / 8, tol=1e-12).fit(*rows) for rows in clients],
    )
    assert saved["clients"].tolist() == ["0", "1", "2"]
    assert relative(saved["personal_coef"], [fit.coef_ for fit in fits]) < 1e-4
    assert relative(saved["personal_intercept"], [fit.intercept_ for fit in fits]) < 1e-4
    accuracies = [fit.score(*rows) for fit, rows in zip(fits, clients, strict=True)]
    assert result.summary["accuracy"] == pytest.approx(np.mean(accuracies))
    assert [site["accuracy"] for site in result.summary["sites"].values()] == pytest.approx(accuracies)


def test_each_site_that_joined_gets_its_own_model(launch):
    federation = Federation(launch, {"algorithm": {"name": "personalized"}, "stop": {"rounds": 3}}, tls=False)
    processes = [federation.serve(), *(federation.join(name, "--state", f"state-{name}") for name in "abc")]
    assert [process.wait() for process in processes] == [0] * 4
    own = [read_model(launch.folder / f"state-{name}" / "model.npz")["x"] for name in "abc"]
    assert np.array_equal(own, model_of(federation.in_one_process())["personal_x"])
