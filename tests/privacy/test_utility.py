"""What privacy costs on a9a, with every default."""

from functools import cache

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from proxfed.config.load import load_config
from proxfed.data.readers import read_file
from proxfed.data.table import ReadOptions
from proxfed.launch.job import make_job
from proxfed.report.run.record import Record
from proxfed.runner.execute import execute
from proxfed.server.setup import steps

L2 = 1e-3


@cache
def read(path):
    return read_file(path, ReadOptions(features=123))


def rows_of(path):
    features = read(path).features[:, 1:]
    features.resize((features.shape[0], 123))
    return features, read(path).labels


@pytest.mark.parametrize(("epsilon", "most_excess"), [(1, 0.0027), (4, 0.00045)])
def test_five_runs_come_close_to_the_fit_without_privacy(epsilon, most_excess, real_data, monkeypatch):
    (X, y), (test_X, test_y) = rows_of(real_data("a9a.bz2")), rows_of(real_data("a9a.t.bz2"))

    def measured(w, b):
        return np.logaddexp(0, -y * (X @ w + b)).mean() + L2 / 2 * w @ w, np.mean((test_X @ w + b > 0) == (test_y > 0))

    # The noise follows from the secrets and the run's name.
    monkeypatch.setattr(steps.secrets, "token_hex", lambda size: "00" * size)
    data = {"path": real_data("a9a.bz2"), "features": 123, "classes": [-1, 1], "clients": 10}
    config = load_config({"data": data, "privacy": {"epsilon": epsilon}, "runtime": {"backend": "inprocess"}})
    jobs = (make_job(config, read=lambda path, _: read(path), run_secret=bytes([run] * 32)) for run in range(5))
    models = [execute(job, Record(), []).model for job in jobs]
    objective, accuracy = np.mean([measured(each["coef"][0], each["intercept"]) for each in models], axis=0)
    fit = LogisticRegression(C=1 / (L2 * len(y)), solver="newton-cholesky", tol=1e-10).fit(X, y)
    least, plain_accuracy = measured(fit.coef_[0], fit.intercept_)
    # Far less excess would mean that noise is missing.
    assert most_excess / 3 < objective - least <= most_excess
    assert abs(accuracy - plain_accuracy) <= 0.003
