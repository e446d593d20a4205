import os
import pty
import re
import subprocess
import sys

import pytest

from proxfed.experiments.registry import EXPERIMENTS
from tests.support import COMMAND, METHODS, read_json, write_config

LOCAL = {"data": {"builtin": "diabetes", "clients": 4}, "runtime": {"backend": "inprocess"}}


def test_results_go_to_standard_output_and_progress_to_standard_error(tmp_path, launch):
    done = launch.run("run", write_config(tmp_path, LOCAL), "--set", "stop.rounds=5")
    (folder,) = (tmp_path / "runs").iterdir()
    assert done.returncode == 0
    assert f"{read_json(folder / 'summary.json')['communication']['uplink_bytes']:,}" in done.stdout
    assert "least_squares" in done.stderr
    assert "round 5 " in done.stderr
    assert "warning: the target was missed" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


def test_a_terminal_gets_a_live_line(tmp_path):
    ours, theirs = pty.openpty()
    arguments = ["run", write_config(tmp_path, LOCAL), "--set", "stop={grad_norm: null, seconds: 0.5}"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=theirs, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        while b"\x1b[?25h" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert len(re.findall(rb"\x1b\[2K[^\n]*?round [\d,]+ ", shown)) > 1


def test_divergence_exits_1_and_saves_no_model(tmp_path, launch):
    done = launch.run("run", write_config(tmp_path, LOCAL), "--set", "algorithm.stepsize=25", "--out", tmp_path / "out")
    assert (done.returncode, read_json(tmp_path / "out" / "summary.json")["status"]) == (1, "diverged")
    assert "Warning" not in done.stderr
    assert not (tmp_path / "out" / "model.npz").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data: {builtin: wine}\nseed: 1\nseed: 2\n", "line 3"),
        ("data: {path: bad.csv, clients: 1}\n", "bad.csv, line 3, column 1"),
        ('data: {sites: {"[red]\\e[2J": nowhere}}\n', r"data.sites.[red]\x1b[2J: cannot find"),
    ],
)
def test_a_mistake_exits_2_with_one_line_before_ray_starts(text, message, tmp_path, launch):
    (tmp_path / "run.yaml").write_text(text)
    (tmp_path / "bad.csv").write_text("x,y\n1,0\nabc,1\n2,1\n")
    done = launch.run("run", "run.yaml")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr
    assert not (tmp_path / "runs").exists()


def test_check_forecasts_the_traffic_of_a_round(tmp_path, launch):
    done = launch.run("check", write_config(tmp_path, LOCAL), "--set", "algorithm={name: fedsmpm, k: 2}")
    assert done.returncode == 0
    assert re.search(r"L = \S+, mu = \S+", done.stdout)
    assert re.search(r"uplink +2 +8 +72\b", done.stdout)
    assert re.search(r"downlink +11 +44 +360\b", done.stdout)


def test_list_names_every_method_and_says_which_are_exact_and_take_few_bits(launch):
    shown = launch.run("list").stdout
    assert set(METHODS) <= set(shown.split())
    assert "…" not in shown
    for row in ("algorithm +exact +few bits", "lbfgs +yes +no", "fedavg +no +yes"):
        assert re.search(row, shown)


def test_reproduce_without_a_name_lists_the_experiments(launch):
    assert set(EXPERIMENTS) <= set(launch.run("reproduce").stdout.split())


def test_the_command_starts_without_the_numerical_libraries():
    code = "import sys, proxfed.cli.main, proxfed.config.load; print({'numpy', 'grpc', 'ray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_public_modules_need_no_import_of_their_own():
    subprocess.run([sys.executable, "-c", "import proxfed; proxfed.solvers.solve, proxfed.plugins.check"], check=True)
