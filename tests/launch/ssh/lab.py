"""A user with three workstations."""

import contextlib
import json
import sys

import numpy as np
import psutil

from tests.support import make_clients, model_of, train, wait_for, write_config, write_csv

TRAINING = {"seed": 3, "stop": {"rounds": 15}}


class Lab:
    def __init__(self, network):
        self.network, self.desk, self.hosts = network, network.desk, network.hosts

    def write_cluster(self, name="lab.yaml", only=None, **changes):
        """A change under a host's name goes to that host, and any other to the top level."""
        hosts = {host.name: {"python": sys.executable, "workers": 1} for host in self.hosts}
        hosts["ws3"] |= {"address": self.hosts[2].ip, "user": "root", "port": 2222, "key": str(self.network.key)}
        hosts = {name: keys | changes.pop(name, {}) for name, keys in hosts.items() if name in (only or hosts)}
        return write_config(self.desk.home, {"hosts": hosts, **changes}, name)

    def cluster(self, action, name="lab.yaml"):
        return self.desk.proxfed("cluster", action, name)

    def write_run(self, data, **keys):
        return write_config(self.desk.home, TRAINING | {"data": data, "runtime": {"cluster": "lab.yaml"}} | keys)

    def sites(self):
        """A site for each host, whose file only that host sees, and the model that they give in one process."""
        there, here = {}, {}
        # Not in the hosts' order, so that a wrong pin would show.
        for host, (X, y) in zip(self.hosts[::-1], make_clients([30, 45, 60]), strict=True):
            here[f"at_{host.name}"] = write_csv(host.disk / f"{host.name}.csv", X, y)
            there[f"at_{host.name}"] = {"path": f"/mnt/{host.name}.csv", "node": host.name}
        return there, in_process({"sites": here})

    def record_path(self, host, cluster="lab"):
        return host.home / ".local/state/proxfed/clusters" / cluster / f"{host.name}.json"

    def record(self, host):
        return json.loads(self.record_path(host).read_text())

    def command_of(self, started):
        """The process itself. What `Machine.start` returns is the nsenter that waits for it."""
        return wait_for(psutil.Process(started.pid).children)[0]

    def running(self, argument):
        return [process for process in self.busy() if argument in command_line(process)]

    def terminate_all(self):
        for process in self.busy():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()

    def busy(self):
        """The processes on any machine, but for an sshd that is just seeing its client off."""
        return [process for process in self.network.processes() if _is_at_work(process)]


def in_process(data):
    return model_of(train(TRAINING | {"data": data}))["x"]


def saved_model(out):
    with np.load(out / "model.npz") as model:
        return model["x"]


def refused(done, status, *phrases):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    for phrase in phrases:
        assert phrase in done.stderr


def command_line(process):
    try:
        return process.cmdline()
    except psutil.NoSuchProcess:
        return []


def _is_at_work(process):
    try:
        return not process.name().startswith("sshd")
    except psutil.NoSuchProcess:
        return False
