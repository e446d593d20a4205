"""The benchmarks are not run here, but they use the package's inner names, which may move."""

import subprocess
import sys

from tests.support import ROOT


def test_every_benchmark_can_be_imported():
    names = sorted(path.stem for path in (ROOT / "benchmarks").glob("*.py"))
    assert "speed" in names
    done = subprocess.run(
        [sys.executable, "-c", f"import {', '.join(names)}"], cwd=ROOT / "benchmarks", capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
