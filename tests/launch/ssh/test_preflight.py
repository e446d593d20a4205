"""Each failure names its host and its remedy, and starts nothing."""

import fcntl
import json
import shutil
import sys

import pytest

from tests.hosts import SSHD
from tests.launch.ssh.lab import refused
from tests.support import ROOT, wait_for, write_config


@pytest.fixture(autouse=True)
def nothing_is_left(lab):
    yield
    assert not lab.busy()


def problems(done, status=2):
    refused(done, status)
    lines = done.stderr.partition("error: ")[2].splitlines()
    return dict(line.removeprefix("host ").split(": ", 1) for line in lines)


def python_that(folder, name, first):
    """A stand-in for another Python: this one, after a line of code."""
    (folder / name).mkdir()
    (folder / name / "sitecustomize.py").write_text(first)
    (script := folder / name / "python").write_text(
        f'#!/bin/sh\nPYTHONPATH={folder / name} exec {sys.executable} "$@"\n'
    )
    script.chmod(0o755)
    return str(script)


def test_every_host_that_cannot_be_used_is_named_at_once(lab, tmp_path):
    hosts = {
        "closed": {"address": "ws1", "port": 2200},
        "wrong-key": {"address": lab.hosts[2].ip, "port": 2222},
        "lost-key": {"address": "ws1", "key": "nowhere"},
        "unknown": {"address": "stranger"},
        "no-python": {"address": "ws2", "python": "~/no such; touch pwned"},
        "old": {"address": "ws1", "python": python_that(tmp_path, "old", "import sys; sys.version_info = (3, 9, 2)")},
        "mac": {"address": "ws1", "python": python_that(tmp_path, "mac", "import sys; sys.platform = 'darwin'")},
        "chatty": {"address": "ws2", "python": python_that(tmp_path, "chatty", "print('Welcome!')")},
    }
    with (lab.desk.home / ".ssh" / "config").open("a") as config:
        config.write(f"Host stranger\n  HostName {lab.hosts[0].ip}\n  HostKeyAlias stranger\n")
    write_config(lab.desk.home, {"hosts": hosts}, "lab.yaml")
    expected = {
        "closed": "check its `address` and `port`",
        "wrong-key": "check its `user` and `key`",
        "lost-key": "cannot find its key",
        "unknown": "accept its host key",
        "no-python": "set its `python`",
        "old": "it has Python 3.9",
        "mac": "only Linux",
    }
    found = problems(lab.cluster("up"))
    assert found.keys() == expected.keys()
    for name, phrase in expected.items():
        assert phrase in found[name]
    assert not (lab.hosts[1].home / "pwned").exists()


def test_a_jump_host_that_takes_two_logins_at_a_time_drops_no_host(lab):
    gate, behind, _ = lab.hosts
    usual = (gate.folder / "sshd_config").read_text()
    (config := gate.folder / "gate_config").write_text(f"{usual.replace(':22', ':2222')}PidFile none\nMaxStartups 2\n")
    sshd = gate.start(SSHD, "-D", "-f", config, "-E", log := gate.folder / "gate.log")
    wait_for(lambda: log.exists() and "listening" in log.read_text())
    with (lab.desk.home / ".ssh" / "config").open("a") as aliases:
        aliases.write(f"Host gate\n  HostName {gate.ip}\n  Port 2222\n  HostKeyAlias {gate.ip}\n")
        aliases.write(f"Host behind*\n  HostName {behind.ip}\n  ProxyJump gate\n")
    write_config(lab.desk.home, {"hosts": {f"behind{i}": {"python": sys.executable} for i in range(6)}}, "lab.yaml")
    try:
        done = lab.cluster("status")
    finally:
        lab.command_of(sshd).terminate()
        sshd.communicate()
    assert (done.returncode, done.stdout.count("down")) == (0, 6), done.stderr
    assert "past MaxStartups" in log.read_text()


def test_another_python_ray_or_proxfed_is_refused(lab, tmp_path):
    other_build = python_that(tmp_path, "build", "")
    shutil.copytree(ROOT / "proxfed", tmp_path / "build" / "proxfed", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "build" / "proxfed" / "arrays.py").write_text("")
    other_ray = python_that(tmp_path, "ray", "")
    (info := tmp_path / "ray" / "ray-2.9.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: ray\nVersion: 2.9.0\n")
    lab.write_cluster(ws2={"python": other_build}, ws3={"python": other_ray})
    found = problems(lab.cluster("up"))
    assert list(found) == ["ws2", "ws3"]
    assert "it has proxfed" in found["ws2"]
    assert "install: true" in found["ws2"]
    assert "it has Ray 2.9.0" in found["ws3"]

    other_release = python_that(tmp_path, "release", "import platform; platform.python_version = lambda: '3.11.0rc1'")
    without = python_that(
        tmp_path, "bare", "import sys; sys.path[:] = [p for p in sys.path if sys.base_prefix + '/lib' in p]"
    )
    lab.write_cluster(ws2={"python": other_release}, ws3={"python": without})
    found = problems(lab.cluster("up"))
    assert "Python 3.11.0rc1 and ws1" in found["ws2"]
    assert "it has no proxfed" in found["ws3"]


def test_a_port_that_is_closed_one_way_is_found(lab):
    lab.write_cluster(ports="20000-20199")
    with lab.hosts[0].dropping("to", lab.hosts[2].ip, "ipproto", "tcp", "dport", "20100-20199"):
        found = problems(lab.cluster("up"))
    assert list(found) == ["ws1"]
    assert "cannot reach ws3 at 10.77.0.3:20199" in found["ws1"]
    assert "open TCP ports 20000-20199" in found["ws1"]


@pytest.mark.parametrize(
    ("changes", "host", "phrase"),
    [
        ({"ports": "2220-2399"}, "ws3", "port 2222 is in use"),
        ({"ws2": {"ip": "10.77.0.4"}}, "ws2", "not an address of this host"),
        ({"ws2": {"ip": "127.0.0.1"}}, "ws2", "set its `ip`"),
        ({"ws2": {"address": "ws1"}}, "ws2", "the same machine as ws1"),
    ],
)
def test_addresses_and_ports_that_ray_could_not_use(lab, changes, host, phrase):
    lab.write_cluster(**changes)
    found = problems(lab.cluster("up"))
    assert list(found) == [host]
    assert phrase in found[host]


def test_site_files_must_be_where_their_workers_will_be(lab):
    lab.write_cluster()
    sites, _ = lab.sites()
    (lab.desk.disk / "mine.csv").touch()
    (lab.hosts[1].home / "own.csv").touch()
    sites["at_ws2"]["node"] = "ws3"
    sites["at_ws1"].pop("node")
    sites |= {"mine": "/mnt/mine.csv", "home": {"path": "~/own.csv", "node": "ws2"}}
    found = problems(lab.desk.proxfed("run", lab.write_run({"sites": sites})))
    assert list(found) == ["data.sites.at_ws2", "data.sites.at_ws1", "data.sites.mine"]
    assert "host ws3 cannot read /mnt/ws2.csv" in found["data.sites.at_ws2"]
    assert "it is on ws2" in found["data.sites.at_ws2"]
    assert "set its `node` to one that has it: ws1" in found["data.sites.at_ws1"]
    assert "copy the file there" in found["data.sites.mine"]


def test_a_foreign_ray_is_used_from_one_of_its_nodes(lab):
    config = lab.write_run({"synthetic": "quadratics"}, runtime={"address": "auto"})
    refused(lab.desk.proxfed("run", config), 2, "no Ray node runs on this machine")


def test_down_does_what_it_can_and_says_what_it_could_not(lab):
    ws1, ws2, ws3 = lab.hosts
    lab.write_cluster("odd.yaml")
    for host in lab.hosts:
        lab.record_path(host, "odd").parent.mkdir(parents=True)
    lab.record_path(ws1, "odd").write_text('{"format": 2}')
    # After a reboot, the recorded number belongs to the session of ws3's sshd.
    reused = {"format": 1, "session": int(ws3.run("cat", "/run/sshd.pid").stdout), "folder": "/mnt/gone"}
    lab.record_path(ws3, "odd").write_text(json.dumps(reused))
    with lab.record_path(ws2, "odd").with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        done = lab.cluster("down", "odd.yaml")
    found = problems(done, status=1)
    assert "another version of proxfed" in found["ws1"]
    assert "is at work there" in found["ws2"]
    assert done.stdout.split() == ["ws1", "unknown", "ws2", "unknown", "ws3", "down"]
    assert ":2222" in ws3.run("ss", "-ltn").stdout
