"""The table in docs/differential-privacy.md: what privacy costs on a9a. Fails if dp-newton misses its bounds.

python benchmarks/differential_privacy.py [FOLDER WITH a9a.bz2 AND a9a.t.bz2] [RUNS]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

import proxfed

FEATURES, L2 = 123, 1e-3
# What differs from the defaults, and the most mean excess that is allowed at each epsilon.
ROWS: dict[str, tuple[dict[str, Any], dict[float, float]]] = {
    "dp-newton": ({}, {1: 0.0027, 4: 0.00045}),
    "dp-newton, colluders 9": ({"privacy": {"colluders": 9}}, {}),
    "dp-gd": ({"algorithm": {"name": "dp-gd"}}, {}),
    "dp-fedavg, 300 clients": ({"privacy": {"unit": "client"}, "data": {"clients": 300}}, {}),
}


def main(folder: Path, runs: int) -> bool:
    (X, y), (test_X, test_y) = (load_svmlight_file(folder / f"a9a{end}.bz2", n_features=FEATURES) for end in ("", ".t"))

    def measured(coef: Any, intercept: Any) -> tuple[float, float]:
        w, b = np.ravel(coef), np.ravel(intercept)
        objective = np.logaddexp(0, -y * (X @ w + b)).mean() + L2 / 2 * w @ w
        return objective, np.mean((test_X @ w + b > 0) == (test_y > 0))

    fit = LogisticRegression(C=1 / (L2 * len(y)), solver="newton-cholesky", tol=1e-12).fit(X, y)
    least, accuracy = measured(fit.coef_, fit.intercept_)
    print(f"without privacy: test accuracy {accuracy:.2%}")
    is_within = True
    for title, (changes, bounds) in ROWS.items():
        for epsilon in (1, 4):
            data = {"path": folder / "a9a.bz2", "features": FEATURES, "classes": [-1, 1], "clients": 10}
            keys = {"data": data, "model": {"l2": L2}, "privacy": {"epsilon": epsilon}, "algorithm": {}}
            keys = {section: own | changes.get(section, {}) for section, own in keys.items()}
            results = [proxfed.run(keys | {"runtime": {"backend": "inprocess"}}) for _ in range(runs)]
            figures = np.array([measured(each.coef, each.intercept) for each in results])
            (objective, accuracy), spread = figures.mean(axis=0), figures.std(axis=0, ddof=min(runs - 1, 1))
            summary = results[0].summary
            print(
                f"{title}, epsilon {epsilon}: excess {objective - least:.2g} (deviation {spread[0]:.1g}), "
                f"test accuracy {accuracy:.2%} ({spread[1]:.2%}), {summary['rounds']} rounds, "
                f"{summary['communication']['uplink_bytes'] / summary['clients'] / 1000:.0f} kB up from each client",
                flush=True,
            )
            is_within &= objective - least <= bounds.get(epsilon, np.inf)
    return is_within


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "data"
    if not (folder / "a9a.t.bz2").exists():
        print(f"skipped: put a9a.bz2 and a9a.t.bz2, from the LIBSVM collection, in {folder}")
    elif not main(folder, int(sys.argv[2]) if sys.argv[2:] else 5):
        sys.exit("dp-newton missed a bound")
