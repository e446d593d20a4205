import re
import shutil

import pytest

from proxfed.config.load import load_config
from tests.support import ROOT, train

# test_w8a.py runs the remaining one.
EXAMPLES = sorted(path for path in (ROOT / "configs").glob("*.yaml") if path.stem != "w8a_tamuna")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_converges(example, tmp_path, real_data):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    (tmp_path / "data").mkdir()
    for name in re.findall(r"\.\./data/(\S+)", example.read_text()):
        (tmp_path / "data" / name).symlink_to(real_data(name))
    keys = load_config(tmp_path / "configs" / example.name, ["runtime.backend=inprocess"]).as_used()
    record = train(keys)
    assert record.finished.status == "converged"
    assert record.progress.round > 0
