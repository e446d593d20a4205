"""A small model without model.inference keeps its result, and warns where its coefficients would mislead."""

import numpy as np
import pytest
from scipy.special import expit

from tests.inference.studies import generated, study
from tests.support import model_of, train, trained

PLAIN = {"inference": False}
UNPENALISED = PLAIN | {"l2": 0}


def numeric(family="logistic", **keys):
    return generated(family, **keys).drop(columns=["w", "o", "arm"])


def unchecked(monkeypatch):
    monkeypatch.setattr("proxfed.server.evaluation.coefficient_check._MOST_COORDINATES", 0)


@pytest.mark.parametrize("method", ["lbfgs", "newton", "fedsmpm"])
def test_separation_is_named_and_is_not_convergence(tmp_path, monkeypatch, method):
    frame = numeric().assign(exposed=lambda rows: (rows.index % 9 == 0) * (1 - rows.y))
    keys = {"method": method, "model": UNPENALISED, "stop": {"rounds": 100}}
    record, warnings = study(frame, tmp_path, "logistic", **keys)
    assert record.summary()["status"] == "limit"
    assert warnings[-1].startswith("'exposed' separates the classes")
    unchecked(monkeypatch)
    assert np.array_equal(model_of(record)["x"], model_of(study(frame, tmp_path, "logistic", **keys)[0])["x"])


def test_separation_behind_the_default_penalty_is_suspected_at_no_further_cost(tmp_path):
    frame = numeric().assign(exposed=lambda rows: (rows.index % 9 == 0) * (1 - rows.y))
    record, (warning,) = study(frame, tmp_path, "logistic", model=PLAIN)
    assert record.summary()["status"] == "converged"
    assert "coefficient of 'exposed'" in warning
    assert record.progress.communication.round_trips < record.progress.round + 12


@pytest.mark.parametrize(("method", "model"), [("scaffnew", PLAIN), ("lbfgs", UNPENALISED)])
def test_a_well_posed_study_has_no_warning_and_pays_little(tmp_path, monkeypatch, method, model):
    record, warnings = study(numeric(), tmp_path, "logistic", method=method, model=model)
    unchecked(monkeypatch)
    before, _ = study(numeric(), tmp_path, "logistic", method=method, model=model)
    assert (warnings, trained(record)) == ([], trained(before))
    now, then = (each.summary()["communication"] for each in (record, before))
    assert now["round_trips"] == then["round_trips"] + 2
    assert 0 < now["total_bytes"] - then["total_bytes"] < 3 * 400


def test_the_default_penalty_says_when_it_has_moved_a_coefficient(tmp_path):
    frame, rng = numeric(rows=6000), np.random.default_rng(1)
    frame["marker"] = rng.normal(size=len(frame))
    frame["y"] = rng.binomial(1, expit(1.5 * frame.marker - 7))
    _, (warning,) = study(frame, tmp_path, "logistic", model=PLAIN)
    assert "model.l2 = 0.001 has moved the coefficient of 'marker'" in warning
    assert study(frame, tmp_path, "logistic", model=UNPENALISED)[1] == []


def test_a_coefficient_for_every_level_comes_with_the_way_to_a_reference_level(tmp_path):
    assert not study(generated("logistic"), tmp_path, "logistic", method="lbfgs", model=PLAIN)[1]
    record, (warning,) = study(generated("logistic"), tmp_path, "logistic", method="lbfgs", model=UNPENALISED)
    assert "'arm=high'" in warning
    assert warning.endswith("set model.inference: true")
    assert (record.summary()["status"], model_of(record)["coef"].size) == ("converged", 5)


def test_an_aliased_column_is_named(tmp_path):
    frame = numeric("least_squares").eval("born = year - age")
    _, (warning,) = study(frame, tmp_path, "least_squares", method="lbfgs", model=UNPENALISED)
    assert warning.startswith("'born' is a combination of 'age', 'year'")


@pytest.mark.parametrize(("name", "is_far"), [("lbfgs", True), ("newton", False)])
def test_a_small_gradient_far_from_the_best_fit_names_newton(name, is_far):
    random, events = np.random.default_rng(0), []
    X = random.normal(size=(200, 1)) + 2e-4 * random.normal(size=(200, 3))
    y = X[:, 0] + 1e-3 * random.normal(size=200) + 5 * (X[:, 1] - X[:, 2])
    record = train(
        {"model": {"l2": 0}, "algorithm": {"name": name}}, [(X[:90], y[:90]), (X[90:], y[90:])], events=events
    )
    assert record.finished.status == "converged"
    assert any("algorithm.name: newton" in getattr(event, "message", "") for event in events) == is_far
