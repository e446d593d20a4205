"""Separation and aliased columns are named, and sound studies are left alone."""

import numpy as np
import pytest
from scipy.special import expit

from tests.inference.studies import assert_agrees, generated, reference, study, table_of
from tests.support import model_of


def plain(family, **keys):
    return generated(family, **keys).drop(columns=["w", "o", "year"])


def assert_separated(record, terms, words):
    summary = record.summary()
    inference = summary["inference"]
    assert (summary["status"], inference["converged"]) == ("limit", False)
    assert words in summary["reason"]
    assert sorted(inference["separated"]) == sorted(terms)
    assert table_of(record).loc[terms].isna().all(axis=None)


@pytest.mark.parametrize(
    ("family", "method", "words"),
    [
        ("logistic", "newton", "'exposed' separates the classes"),
        ("logistic", "scaffnew", "'exposed' separates the classes"),
        ("poisson", "lbfgs", "'exposed' singles out rows whose counts are all 0"),
        ("cox", "newton", "'exposed' orders the events perfectly"),
    ],
)
def test_a_group_without_events_is_named_and_the_other_terms_stay_right(tmp_path, family, method, words):
    frame = plain(family).assign(exposed=lambda rows: (rows.index % 12 == 0).astype(int))
    frame.loc[frame.exposed == 1, "y"] = 0
    record, _ = study(frame, tmp_path, family, method=method)
    assert_separated(record, ["exposed"], words)
    # In the limit those rows fit perfectly, and count for nothing.
    table, *_ = reference(frame[frame.exposed == 0].drop(columns="exposed").reset_index(drop=True), family)
    np.testing.assert_allclose(table_of(record).loc[table.index, table.columns], table, rtol=1e-6)


def test_a_reference_level_without_events_takes_the_intercept_and_the_other_levels_with_it(tmp_path):
    frame = plain("logistic")
    frame.loc[frame.arm == "high", "y"] = 0
    record, _ = study(frame, tmp_path, "logistic")
    assert_separated(record, ["intercept", "arm=low", "arm=placebo"], "together separate the classes")


def test_a_combination_that_separates_some_rows_is_named(tmp_path):
    frame, rng = plain("logistic"), np.random.default_rng(1)
    frame["before"] = rng.integers(0, 5, len(frame))
    frame["after"] = frame.before + frame.y * rng.binomial(1, 0.2, len(frame))
    record, _ = study(frame, tmp_path, "logistic", method="lbfgs")
    assert_separated(record, ["before", "after"], "together separate the classes")
    assert table_of(record).loc["age"].notna().all()


@pytest.mark.parametrize("family", ["logistic", "cox"])
def test_complete_separation_leaves_no_estimate_and_blames_its_column(tmp_path, family):
    frame = plain(family).assign(marker=np.random.default_rng(1).normal(size=240))
    frame = frame.assign(time=10 - frame.marker) if family == "cox" else frame.assign(y=(frame.marker > 0.3) * 1)
    record, _ = study(frame, tmp_path, family)
    assert_separated(record, list(table_of(record).index), "so there is no finite estimate of any term")
    assert record.summary()["reason"].startswith(("'marker' separates", "'marker' orders"))


def test_one_class_of_three_can_be_separated_from_the_others(tmp_path):
    frame = plain("logistic").drop(columns="arm").assign(size=np.random.default_rng(1).normal(size=240))
    frame.loc[frame["size"] > 1, "y"] = 2
    record, _ = study(frame, tmp_path, "logistic")
    assert_separated(record, ["2:intercept", "2:age", "2:size"], "'2:size'")
    table, *_ = reference(frame[frame.y < 2].reset_index(drop=True), "logistic")
    np.testing.assert_allclose(table_of(record).loc["1:" + table.index, table.columns], table, rtol=1e-6)


@pytest.mark.parametrize("kind", ["rare outcome", "large effect", "one overlap", "outlier"])
def test_a_hard_study_that_has_an_estimate_raises_no_alarm(tmp_path, kind):
    frame, rng = plain("logistic", rows=2000).drop(columns="arm"), np.random.default_rng(2)
    frame["x"] = x = rng.normal(size=len(frame))
    if kind == "rare outcome":
        frame = frame.assign(y=(frame.index < 3) * 1)
    elif kind == "large effect":
        frame["y"] = rng.binomial(1, expit(9 * x))
    elif kind == "one overlap":
        frame["x"], frame["y"] = x > 0, (x > 0) ^ frame.index.isin([np.argmax(x), np.argmin(x)])
    else:
        frame["y"] = rng.binomial(1, expit(x))
        frame.loc[0, ["x", "y"]] = 99_999, 1
    frame = frame.astype({"x": float, "y": int})
    record, warnings = study(frame, tmp_path, "logistic")
    assert (record.summary()["inference"]["notes"], warnings) == ([], [])
    # The outlier fits perfectly, and statsmodels overflows on it.
    assert_agrees(record.summary()["inference"], reference(frame[frame.x < 99], "logistic"))


@pytest.mark.parametrize(("family", "method"), [("least_squares", "lbfgs"), ("poisson", "newton"), ("cox", "newton")])
def test_aliased_columns_have_no_estimate_and_the_rest_is_as_without_them(tmp_path, family, method):
    frame = generated(family)
    constant = frame.site.map({"a": 0.1, "b": 0.7, "c": 0.3}) if family == "cox" else 0.1
    record, _ = study(frame.assign(born=frame.year - frame.age, dose=constant), tmp_path, family, method=method)
    inference, saved = record.summary()["inference"], model_of(record)
    assert inference["aliased"] == ["born", "dose"]
    assert inference["notes"][0].startswith("'born' is a combination of 'age', 'year'")
    assert inference["notes"][1].startswith("'dose' is constant")
    assert table_of(record).loc[["born", "dose"]].isna().all(axis=None)
    assert not np.ravel(saved["coef"])[-2:].any()
    assert_agrees(inference | {"coefficients": inference["coefficients"][:-2]}, reference(frame, family))


@pytest.mark.parametrize("rows", [5, 240])
def test_an_exact_fit_has_no_errors(tmp_path, rows):
    frame = generated("least_squares").drop(columns=["w", "o"]).head(rows).assign(site="a")
    record, _ = study(frame if rows == 5 else frame.assign(y=frame.age / 3), tmp_path, "least_squares")
    assert "fits the labels exactly" in record.summary()["inference"]["notes"][-1]
    assert table_of(record).drop(columns="estimate").isna().all(axis=None)
