"""Rounds to rel_error 1e-6, against those of an independent NumPy implementation. benchmarks/w8a.py has more rows."""

import shutil

import numpy as np
import pytest

from proxfed.config.load import load_config
from tests.support import ROOT, model_of, train


@pytest.mark.parametrize(
    ("changes", "reference"),
    [([], 570), (["algorithm={name: fedsmpm, k: 30}", "participation.size=null"], 705)],
    ids=["the_example", "fedsmpm"],
)
def test_w8a_takes_at_most_1_3_times_the_reference_rounds(changes, reference, real_data, tmp_path):
    for folder in ("configs", "data"):
        (tmp_path / folder).mkdir()
    (tmp_path / "data" / "w8a.bz2").symlink_to(real_data("w8a.bz2"))
    example = shutil.copy(ROOT / "configs" / "w8a_tamuna.yaml", tmp_path / "configs")
    changes = [*changes, f"stop.rounds={int(1.3 * reference)}", "runtime.backend=inprocess"]
    record = train(load_config(example, changes).as_used())
    assert record.finished.reason == "reached stop.rel_error = 1e-06"
    assert pytest.approx(1.19888, abs=1e-5) == record.prepared.L
    assert record.quality.objective == pytest.approx(0.17399580730895, abs=1e-7)
    assert np.linalg.norm(model_of(record)["x"]) == pytest.approx(8.03654, rel=1.1e-3)
