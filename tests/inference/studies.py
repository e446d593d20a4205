"""Generated studies, and what statsmodels makes of their pooled rows."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

from proxfed.events import Warned
from tests.support import train

FAMILIES = ("logistic", "least_squares", "poisson", "cox")
FIGURES = ("estimate", "se", "robust_se", "p", "lower", "upper")


def generated(family, seed=0, rows=240):
    """Three unlike sites, with a category, a year, weights `w`, offsets `o` and, for Cox, tied `time`s."""
    rng = np.random.default_rng(seed)
    site = rng.choice(3, rows, p=[0.2, 0.3, 0.5])
    frame = pd.DataFrame(
        {
            "site": np.array(["a", "b", "c"])[site],
            "age": rng.normal(55 + 5 * site, 10).round(),
            "year": rng.integers(2010, 2020, rows),
            "arm": rng.choice(["placebo", "low", "high"], rows),
            "w": rng.integers(1, 4, rows),
            "o": rng.normal(0, 0.3, rows),
        }
    )
    score = 0.04 * (frame.age - 60) - 0.7 * (frame.arm == "high") + 0.3 * site + frame.o
    if family == "cox":
        return frame.assign(time=np.ceil(8 * rng.exponential(np.exp(-score))), y=rng.binomial(1, 0.7, rows))
    labels = {
        "logistic": rng.binomial(1, expit(score)),
        "least_squares": score + rng.normal(size=rows) * (1 + site),
        "poisson": rng.poisson(np.exp(score)),
    }
    return frame.assign(y=labels[family])


def files_of(frame, folder):
    for site, rows in frame.groupby("site"):
        rows.drop(columns="site").to_csv(folder / f"{site}.csv", index=False)
    return {site: str(folder / f"{site}.csv") for site in sorted(set(frame.site))}


def keys_of(frame, family, method="newton", data=None, model=None, **sections):
    """All but the sites. A column `w`, `o` or `time` of the frame gets its role."""
    roles = {role: column for role, column in {"weight": "w", "offset": "o", "time": "time"}.items() if column in frame}
    return sections | {
        "data": {"label": "y"} | roles | (data or {}),
        "model": {"loss": family, "inference": True} | (model or {}),
        "algorithm": {"name": method},
    }


def with_files(keys, frame, folder):
    return keys | {"data": keys["data"] | {"sites": files_of(frame, folder)}}


def study(frame, folder, family, backend=None, **keys):
    """The run's record, and its warnings but those about how the sites differ."""
    events = []
    record = train(with_files(keys_of(frame, family, **keys), frame, folder), backend=backend, events=events)
    return record, [event.message for event in events if isinstance(event, Warned) and " sites" not in event.message]


def table_of(record):
    return pd.DataFrame(record.summary()["inference"]["coefficients"]).set_index("term").astype(float)


def design_of(frame, intercept=True, site_effects=False):
    columns = frame.drop(columns=["y", "w", "o", "time", *["site"] * (not site_effects)], errors="ignore")
    X = pd.get_dummies(columns, prefix_sep="=", drop_first=True).astype(float)
    return X.assign(intercept=1.0) if intercept else X


def reference(frame, family, site_effects=False, intercept=True):
    """The table, the log-likelihood and the AIC. A row is written out as often as its weight says."""
    frame = frame.loc[frame.index.repeat(frame.w)].reset_index(drop=True) if "w" in frame else frame
    X, offset = design_of(frame, intercept and family != "cox", site_effects), frame.get("o", 0.0 * frame.y)
    if family == "least_squares":
        fit = sm.OLS(frame.y - offset, X).fit(method="qr")
        # statsmodels' HC0 forms the normal equations, and would be the less accurate of the two.
        Q, R = np.linalg.qr(X)
        robust = np.linalg.norm(np.linalg.solve(R, Q.T * fit.resid.to_numpy()), axis=1)
        if np.linalg.cond(X / np.linalg.norm(X, axis=0)) < 1e4:
            robust = sm.OLS(frame.y - offset, X).fit().HC0_se
    elif family == "cox":
        model = sm.PHReg(frame.time, X, frame.y, strata=frame.site, offset=offset.to_numpy(), ties="efron")
        fit = model.fit(tol=1e-13)
        residuals = _efron_score_residuals(frame, X.to_numpy(), X.to_numpy() @ fit.params + offset.to_numpy())
        robust = np.linalg.norm(residuals @ fit.cov_params(), axis=0)
    else:
        kind = sm.families.Binomial() if family == "logistic" else sm.families.Poisson()
        model = sm.GLM(frame.y, X, kind, offset=offset)
        start = model.fit(tol=1e-12).params
        fit, robust = model.fit(start), model.fit(start, cov_type="HC0").bse
    figures = np.column_stack([fit.params, fit.bse, robust, fit.pvalues, fit.conf_int()])
    aic = 2 * X.shape[1] - 2 * fit.llf if family == "cox" else fit.aic
    return pd.DataFrame(figures, X.columns, FIGURES), fit.llf, aic


def _efron_score_residuals(frame, X, scores):
    """The derivative of the score in each row's case weight, by a complex step. PHReg's residuals ignore ties."""
    total = np.zeros_like(X)
    for rows in frame.groupby("site").indices.values():
        time, event, own = frame.time.to_numpy()[rows], frame.y.to_numpy()[rows] > 0, X[rows] - X[rows].mean(axis=0)
        # Row i of `weights` nudges the weight of row i.
        weights = 1 + 1e-20j * np.eye(len(rows))
        risks = weights * np.exp(scores[rows] - scores[rows].mean())
        for moment in np.unique(time[event]):
            dead = event & (time == moment)
            score = weights[:, dead] @ own[dead]
            for share in np.arange(dead.sum()) / dead.sum():
                present = (time >= moment) - share * dead
                means = risks @ (present[:, None] * own) / (risks @ present)[:, None]
                score -= weights[:, dead].mean(axis=1)[:, None] * means
            total[rows] += score.imag / 1e-20
    return total


def assert_agrees(inference, expected):
    """`inference` is that of a summary."""
    table, log_likelihood, aic = expected
    ours = pd.DataFrame(inference["coefficients"]).set_index("term")
    assert inference["converged"]
    assert sorted(ours.index) == sorted(table.index)
    np.testing.assert_allclose(ours.loc[table.index, list(FIGURES)].astype(float), table, rtol=1e-6, atol=1e-100)
    np.testing.assert_allclose([inference["log_likelihood"], inference["aic"]], [log_likelihood, aic], rtol=1e-8)
