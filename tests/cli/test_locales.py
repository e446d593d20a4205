import io
import os
import subprocess
import sys

import pytest

from proxfed import run
from proxfed.cli import main
from proxfed.report.terminal import console

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.fixture
def proxfed(tmp_path):
    def call(environment, *arguments):
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        environment = os.environ | environment | {"PYTHONPATH": paths}
        command = [sys.executable, "-m", "proxfed", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, timeout=200)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return call


def test_names_outside_ascii_work_in_an_ascii_locale(tmp_path, proxfed):
    rows = "".join(f"{'死亡' if age % 3 else 'guéri'},{age * 7 % 50}\n" for age in range(30))
    (tmp_path / "données.csv").write_text("état,âge\n" + rows, encoding="utf-8")
    assert "死亡" in proxfed(ASCII, "init", "données.csv", "--label", "état").decode()
    keys = {"data": {"sites": {"a": tmp_path / "données.csv"}, "label": "état"}, "runtime": {"backend": "inprocess"}}
    run(keys, out=tmp_path / "résultat")
    # As in a Latin-1 locale, or in a pipe on Windows.
    assert "死亡" in proxfed({"PYTHONIOENCODING": "latin-1"}, "predict", "résultat", "données.csv").decode()


def test_what_a_terminal_cannot_show_is_escaped(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "latin-1", write_through=True))
    monkeypatch.setattr(main, "app", lambda prog_name: console().print("é死"))
    main.main()
    assert shown.getvalue() == b"\xe9\\u6b7b\n"
