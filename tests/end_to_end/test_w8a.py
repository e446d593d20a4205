"""Rounds to rel_error 1e-6 on Ray, against those of an independent NumPy implementation."""

import numpy as np
import pytest

from tests.support import model_of, train


@pytest.mark.parametrize(
    ("algorithm", "cohort", "reference"),
    [
        ({"name": "scaffnew"}, None, 200),
        ({"name": "randprox-fl", "k": 8}, None, 8740),
        ({"name": "tamuna", "s": 2}, None, 560),
        ({"name": "tamuna", "s": 2}, 5, 570),
        ({"name": "fedsmpm", "k": 15}, None, 1180),
        ({"name": "fedsmpm", "k": 30}, None, 705),
        ({"name": "fedsmpm", "k": 30}, 5, 2090),
        ({"name": "fedsmpm", "k": 300}, None, 209),
    ],
    ids=str,
)
def test_w8a_takes_at_most_1_3_times_the_reference_rounds(algorithm, cohort, reference, real_data, shared_ray):
    keys = {
        "data": {"path": real_data("w8a.bz2"), "clients": 20, "partition": "sorted"},
        "model": {"l2": 6.6e-4, "intercept": False},
        "algorithm": algorithm,
        "participation": {"size": cohort},
        "stop": {"rel_error": 1e-6, "rounds": int(1.3 * reference)},
        "runtime": {"workers": 2},
    }
    record = train(keys, backend=shared_ray)
    assert record.finished.status == "converged"
    assert pytest.approx(1.19888, abs=1e-5) == record.prepared.L
    assert record.quality.objective == pytest.approx(0.17399580730895, abs=1e-7)
    assert np.linalg.norm(model_of(record)["x"]) == pytest.approx(8.03654, rel=1.1e-3)
