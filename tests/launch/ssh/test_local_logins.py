"""Hosts that are all this machine, behind a stand-in for ssh."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata

import pytest

from proxfed import InputError
from proxfed.launch.ssh import preflight, startup
from proxfed.launch.ssh.hosts import Hosts
from tests.support import ROOT, train, wait_for, write_config

LOG_IN = 'for last; do :; done; exec sh -c "$last"'
# What ssh says last whenever a connection through a jump host fails.
THROUGH_A_JUMP_HOST = "kex_exchange_identification: Connection closed by remote host\nConnection closed by UNKNOWN"


class Started(Exception):
    pass


def write_script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Writes a cluster file. A run on it ends where Ray would start."""

    def write(hosts, ssh=LOG_IN, **keys):
        write_script(tmp_path / "bin" / "ssh", ssh)
        hosts = {name: {"ip": "127.0.0.1", "python": sys.executable} | own for name, own in hosts.items()}
        return write_config(tmp_path, {"hosts": hosts, **keys}, "lab.yaml")

    def start(*_):
        raise Started

    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.setattr(preflight, "check_addresses", lambda _: None)
    monkeypatch.setattr(startup, "start", start)
    return write


def run_network(cluster_file, first_line=""):
    (file := cluster_file.with_name("net.py")).write_text(f"{first_line}\ndef build(features, classes): ...\n")
    sites = {"a": {"path": str(file), "node": "ws1"}}
    runtime = {"backend": "ray", "cluster": cluster_file}
    train({"data": {"sites": sites}, "model": {"torch": f"{file}:build"}, "runtime": runtime})


def python_with(folder, modules, script="python", first=""):
    """This Python, with these modules in front of its own."""
    (folder / "modules").mkdir(parents=True)
    for name, text in modules.items():
        (folder / "modules" / name).parent.mkdir(exist_ok=True)
        (folder / "modules" / name).write_text(text)
    return write_script(folder / script, f'{first}\nPYTHONPATH={folder}/modules:{ROOT} exec {sys.executable} "$@"')


def test_each_host_that_lacks_what_the_config_imports_is_named_before_ray_starts(cluster, tmp_path, monkeypatch):
    absent = "raise ModuleNotFoundError('No module named torch')"
    modules = {
        "ws1": {"torch.py": "", "layers.py": ""},
        "ws2": {"torch.py": absent},
        "ws3": {"torch.py": "", "layers.py": "import indirect"},
        "ws4": {"torch.py": "import os; os.kill(os.getpid(), 9)"},
        "idle": {"torch.py": absent},
    }
    hosts = {name: {"python": python_with(tmp_path / name, own)} for name, own in modules.items()}
    hosts["idle"]["workers"] = 0
    monkeypatch.setitem(sys.modules, "layers", sys)
    with pytest.raises(InputError) as raised:
        run_network(cluster(hosts), "import layers")
    ws2, ws3, ws4 = str(raised.value).splitlines()
    assert ws2.startswith("host ws2: it cannot import PyTorch (No module named torch); set `install: true`")
    assert ws3.startswith("host ws3: it cannot load net:build: importing it failed at")
    assert f"No module named 'indirect'; install what is missing for {sys.executable} there" in ws3
    assert ws4.startswith("host ws4: importing the config's code crashed")


def test_install_adds_pytorch_for_the_first_run_with_a_network(cluster, tmp_path):
    environment, log = tmp_path / "proxfed/environments/lab/ws1", tmp_path / "pip.log"
    modules = {"torch.py": "", "torch-1.0.dist-info/METADATA": "Name: torch\nVersion: 1.0\n"}
    pip = f'[ "$3" = pip ] && echo "$@" >> {log} && exec rm -r {environment}/modules/torch-1.0.dist-info'
    python_with(environment, modules, "bin/python", first=pip)
    file = cluster({"ws1": {}}, install=True)
    with pytest.raises(Started):
        train({"data": {"synthetic": "quadratics"}, "runtime": {"backend": "ray", "cluster": file}})
    assert not log.exists()
    for _ in range(2):
        with pytest.raises(Started):
            run_network(file)
    (call,) = log.read_text().splitlines()
    wanted = {f"{name}=={metadata.version(name).split('+')[0]}" for name in ("torch", "safetensors", "numpy")}
    assert wanted <= set(call.split())


def test_few_hosts_are_dialled_at_once_and_none_after_the_command_has_ended(cluster, tmp_path):
    (log := tmp_path / "dials").touch()
    with Hosts(cluster({f"ws{i}": {} for i in range(30)}, ssh=f"echo >> {log}; exec sleep 60")) as hosts:
        dialling = ThreadPoolExecutor().submit(hosts.connect)
        wait_for(lambda: len(log.read_text()) >= 8)
        time.sleep(0.3)
    assert len(dialling.result(20)) == 30
    assert len(log.read_text()) == 8


@pytest.mark.parametrize(
    ("said", "tries", "phrase"),
    [
        ("kex_exchange_identification: read: Connection reset by peer", 3, "MaxStartups"),
        (f"me@gate: Permission denied (publickey).\n{THROUGH_A_JUMP_HOST}", 1, "(me@gate: Permission denied"),
        (f"channel 0: open failed: connect failed: No route\n{THROUGH_A_JUMP_HOST}", 1, "the jump host can reach it"),
        (f"ssh: connect to host gate port 22: Connection refused\n{THROUGH_A_JUMP_HOST}", 1, "host gate port 22"),
    ],
)
def test_only_a_dial_that_was_turned_away_is_repeated(cluster, tmp_path, monkeypatch, said, tries, phrase):
    monkeypatch.setattr("proxfed.launch.ssh.hosts._PAUSE_SECONDS", (0, 0))
    with Hosts(cluster({"ws1": {}}, ssh=f"echo >> {tmp_path}/dials; echo '{said}' >&2; exit 255")) as hosts:
        assert phrase in hosts.connect()["ws1"]
    assert (tmp_path / "dials").read_text() == "\n" * tries
