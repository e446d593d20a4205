"""The table of coefficients against statsmodels on the pooled rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from proxfed.models.model_file import read_model
from tests.federation import Federation
from tests.inference.studies import (
    FAMILIES,
    assert_agrees,
    design_of,
    files_of,
    generated,
    keys_of,
    reference,
    study,
    table_of,
)
from tests.support import HEART_KEYS, HEART_SITES, model_of, outcome, read_json


def in_full(family):
    """With weights, offsets, a category and, unless Cox's strata absorb them, site effects."""
    frame, site_effects = generated(family), family != "cox"
    return frame, {"site_effects": site_effects}, reference(frame, family, site_effects)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_agrees_after_every_method(tmp_path, family):
    frame, model, expected = in_full(family)
    for method in ("newton", "lbfgs", "fedsmpm", *["scaffnew"] * (family == "logistic")):
        record, warnings = study(frame, tmp_path, family, method=method, model=model)
        assert_agrees(record.summary()["inference"], expected)
        assert (record.summary()["status"], warnings) == ("converged", [])
        saved, estimates = model_of(record), table_of(record).estimate
        np.testing.assert_allclose(np.ravel(saved["coef"]), estimates[saved["features"]], rtol=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_unscaled_columns_without_weights_and_offsets_agree(tmp_path, family):
    frame = generated(family, seed=1).drop(columns=["w", "o"]).eval("age = age * 1e5")
    record, _ = study(frame, tmp_path, family, method="auto", data={"standardize": False})
    assert_agrees(record.summary()["inference"], reference(frame, family))


def test_a_model_without_an_intercept_agrees(tmp_path):
    frame = generated("logistic").drop(columns="arm")
    record, _ = study(frame, tmp_path, "logistic", model={"intercept": False})
    assert_agrees(record.summary()["inference"], reference(frame, "logistic", intercept=False))


@pytest.mark.parametrize(("family", "method"), [("least_squares", "scaffnew"), ("logistic", "lbfgs")])
def test_nearly_collinear_columns_agree(tmp_path, family, method):
    frame = generated(family).drop(columns=["w", "o"])
    frame["twin"] = frame.age + 1e-6 * np.random.default_rng(0).normal(size=len(frame))
    record, _ = study(frame, tmp_path, family, method=method)
    # The difference of the two is well conditioned, and has the same coefficient.
    table, *_ = reference(frame.assign(twin=1e6 * (frame.twin - frame.age)), family)
    table.loc["twin", ["estimate", "se", "robust_se", "lower", "upper"]] *= 1e6
    table = table.drop("age")
    assert record.summary()["status"] == "converged"
    np.testing.assert_allclose(table_of(record).loc[table.index, table.columns], table, rtol=1e-6)


def test_a_multinomial_is_given_against_its_first_class(tmp_path):
    frame = generated("poisson").drop(columns=["w", "o", "year"])
    frame["y"] = np.array(["mild", "none", "severe"])[frame.y % 3]
    record, _ = study(frame, tmp_path, "logistic", method="lbfgs")
    X = design_of(frame)
    fit, robust = (sm.MNLogit(frame.y, X).fit(disp=False, tol=1e-13, cov_type=kind) for kind in ("nonrobust", "HC0"))
    figures = [np.ravel(each, order="F") for each in (fit.params, fit.bse, robust.bse, fit.pvalues)]
    terms = [f"{label}:{column}" for label in ("none", "severe") for column in X]
    table = pd.DataFrame(np.column_stack([*figures, fit.conf_int()]), terms)
    assert_agrees(record.summary()["inference"], (table, fit.llf, fit.aic))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_heart_files_agree(tmp_path, real_data, family):
    read = {"names": HEART_KEYS["columns"], "na_values": "?"}
    frame = pd.concat(
        pd.read_csv(real_data(f"processed.{site}.data"), **read).assign(site=site) for site in HEART_SITES
    )
    frame = frame.drop(columns=HEART_KEYS["drop"]).dropna().reset_index(drop=True)
    frame = frame.assign(cp=frame.cp.map("type {:g}".format), w=1 + frame.index % 2, o=frame.pop("oldpeak") / 10)
    frame["y"] = frame.pop("num").clip(upper=1 if family in ("logistic", "cox") else None)
    if family == "cox":
        frame = frame.rename(columns={"age": "time"}).drop(columns="w")
    record, _ = study(frame, tmp_path, family, model={"site_effects": family != "cox"})
    assert_agrees(record.summary()["inference"], reference(frame, family, site_effects=family != "cox"))


def test_secure_sums_give_the_same_table(tmp_path):
    frame, data = generated("poisson"), {"categories": {"arm": ["high", "low", "placebo"]}}
    record, _ = study(frame, tmp_path, "poisson", data=data, privacy={"secure": True})
    assert_agrees(record.summary()["inference"], reference(frame, "poisson"))


def test_ray_gives_the_same_table(tmp_path, shared_ray):
    family = "poisson"
    frame, model, expected = in_full(family)
    on_ray, _ = study(frame, tmp_path, family, shared_ray, model=model, runtime={"backend": "ray", "workers": 1})
    assert_agrees(on_ray.summary()["inference"], expected)
    assert outcome(on_ray) == outcome(study(frame, tmp_path, family, model=model)[0])


@pytest.mark.parametrize("family", FAMILIES)
def test_sites_give_the_same_table_and_keep_its_model(launch, family):
    frame = generated(family).replace({"site": {"c": "a"}})
    keys = keys_of(frame, family, model={"site_effects": family != "cox"})
    federation = Federation(launch, keys, tls=False, files=files_of(frame, launch.folder))
    server, sites = federation.serve(), federation.join_all()
    assert [each.wait() for each in (server, *sites.values())] == [0, 0, 0]
    summary = read_json(federation.out / "summary.json")
    assert_agrees(summary["inference"], reference(frame, family, site_effects=family != "cox"))
    assert outcome(federation.out) == outcome(federation.in_one_process())
    copies = [path for path in launch.folder.rglob("model.npz") if path.parent != federation.out]
    assert len(copies) >= len(sites)
    for path in copies:
        assert np.array_equal(read_model(path)["coef"], read_model(federation.out / "model.npz")["coef"])
