"""Machines made of Linux namespaces, on a bridge that leads nowhere else.

Each has its own network, host name, processes, home folder and /mnt. The rest of the file system is shared. `desk` is
where the user sits; the others run a real sshd.
"""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.support import COMMAND, living, wait_for

SSHD = "/usr/sbin/sshd"
HOSTS = ("ws1", "ws2", "ws3")
_UNSHARE = ["unshare", "--net", "--uts", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]


def require_namespaces():
    reason = None
    if os.geteuid() != 0:
        reason = "hosts made of namespaces need root"
    elif missing := [tool for tool in (SSHD, "ssh", "ip", "unshare", "nsenter") if not shutil.which(tool)]:
        reason = f"{missing[0]} is missing; install openssh-server and iproute2"
    elif subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
        reason = "this machine does not allow namespaces"
    if reason:
        (pytest.fail if os.environ.get("PROXFED_REQUIRE_HOSTS") == "1" else pytest.skip)(reason)


class Machine:
    def __init__(self, name, folder, ip=None):
        self.name, self.ip, self.folder = name, ip, folder / name
        # What the machine itself sees as its home, and as /mnt.
        self.home, self.disk = self.folder / "home", self.folder / "disk"
        (self.home / ".ssh").mkdir(parents=True)
        self.disk.mkdir()
        users = [line for line in Path("/etc/passwd").read_text().splitlines() if not line.startswith("root:")]
        (self.folder / "passwd").write_text("\n".join([f"root:*:0:0::{self.home}:/bin/sh", *users, ""]))
        script = (
            'mount --bind "$1/passwd" /etc/passwd && mount --bind "$1/disk" /mnt && mount -t tmpfs none /run && '
            'mkdir /run/sshd && hostname "$2" && ip link set lo up && echo ready && cat; exit'
        )
        # The shell collects orphans. It ends when its input does, even if the tests are killed, and takes all along.
        self._holder = subprocess.Popen(
            [*_UNSHARE, "bash", "-c", script, "init", self.folder, name], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._holder.stdout.readline() == b"ready\n"
        self.pid = psutil.Process(self._holder.pid).children()[0].pid
        self._own = set()

    def inside(self, *command, env=None):
        """The command line that runs `command` on this machine."""
        variables = [f"{key}={value}" for key, value in ({"HOME": self.home} | (env or {})).items()]
        enter = ["nsenter", "--target", self.pid, "--net", "--uts", "--mount", "--pid"]
        return list(map(str, [*enter, "env", "--chdir", self.home, *variables, *command]))

    def run(self, *command, env=None, check=True):
        done = subprocess.run(self.inside(*command, env=env), capture_output=True, text=True, timeout=180)
        assert not check or done.returncode == 0, done.stderr
        return done

    def start(self, *command, env=None):
        return subprocess.Popen(
            self.inside(*command, env=env), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    def proxfed(self, *arguments, env=None):
        return self.run(*COMMAND, *arguments, env=env, check=False)

    def processes(self):
        """Those that are alive and not part of the machine itself, by their numbers outside it."""
        namespace, found = Path(f"/proc/{self.pid}/ns/pid").readlink(), []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError):
                if process.pid not in self._own and Path(f"/proc/{process.pid}/ns/pid").readlink() == namespace:
                    found.append(process)
        return living(found)

    def packets_without_route(self):
        """Counts every attempt to reach an address beyond the bridge."""
        names, values = (line.split() for line in Path(f"/proc/{self.pid}/net/snmp").read_text().splitlines()[:2])
        return int(values[names.index("OutNoRoutes")])

    @contextlib.contextmanager
    def dropping(self, *selector):
        """Drops the outgoing packets that fit a selector of `ip rule`, such as "to", "10.77.0.2"."""
        self.run("ip", "rule", "add", *selector, "blackhole")
        try:
            yield
        finally:
            self.run("ip", "rule", "del", *selector, "blackhole")

    def serve_ssh(self, public_key, port):
        host_key = _new_key(self.folder / "host_key")
        (self.home / ".ssh" / "authorized_keys").write_text(public_key)
        (self.folder / "sshd_config").write_text(
            f"ListenAddress {self.ip}:{port}\nHostKey {self.folder}/host_key\nPidFile /run/sshd.pid\n"
            "StrictModes no\nUsePAM no\nPasswordAuthentication no\nPermitUserEnvironment yes\n"
        )
        self.run(SSHD, "-f", self.folder / "sshd_config", "-E", self.folder / "sshd.log")
        wait_for(lambda: "listening" in (self.folder / "sshd.log").read_text(), 20)
        return f"{self.ip if port == 22 else f'[{self.ip}]:{port}'} {host_key}"

    @contextlib.contextmanager
    def login_environment(self, **variables):
        path = self.home / ".ssh" / "environment"
        path.write_text("".join(f"{key}={value}\n" for key, value in variables.items()))
        try:
            yield
        finally:
            path.unlink()

    def settle(self):
        self._own = {process.pid for process in self.processes()}

    def close(self):
        self._holder.communicate(timeout=30)


class Network:
    """`desk` logs in to ws1 and ws2 by name, through its ssh config. ws3 needs its address, port 2222 and `key`."""

    def __init__(self, folder, undo):
        self.switch = Machine("switch", folder)
        undo.callback(self.switch.close)
        self.switch.run("sh", "-c", "ip link add bridge0 type bridge && ip link set bridge0 up")
        self._folder, self._undo, self.machines = folder, undo, []
        *self.hosts, self.desk = map(self.add, [*HOSTS, "desk"])
        ssh, self.key = self.desk.home / ".ssh", folder / "key of ws3"
        usual, special = _new_key(ssh / "id_ed25519"), _new_key(self.key)
        ws1, ws2, ws3 = self.hosts
        known = [ws1.serve_ssh(usual, 22), ws2.serve_ssh(usual, 22), ws3.serve_ssh(special, 2222)]
        (ssh / "known_hosts").write_text("".join(known))
        (ssh / "config").write_text("".join(f"Host {host.name}\n  HostName {host.ip}\n" for host in (ws1, ws2)))
        for machine in self.machines:
            machine.settle()

    def add(self, name):
        self.machines.append(machine := Machine(name, self._folder, f"10.77.0.{len(self.machines) + 1}"))
        self._undo.callback(machine.close)
        self._plug_in(machine)
        return machine

    def processes(self):
        return [process for machine in self.machines for process in machine.processes()]

    @contextlib.contextmanager
    def unplugged(self, machine):
        """A partition: the machine runs on, and its packets vanish."""
        self.switch.run("ip", "link", "set", machine.name, "nomaster")
        try:
            yield
        finally:
            self.switch.run("ip", "link", "set", machine.name, "master", "bridge0")

    def _plug_in(self, machine):
        ends = [machine.name, "netns", self.switch.pid, "type", "veth", "peer", "name", "eth0", "netns", machine.pid]
        subprocess.run(
            ["nsenter", f"--net=/proc/{self.switch.pid}/ns/net", "ip", "link", "add", *map(str, ends)], check=True
        )
        self.switch.run("ip", "link", "set", machine.name, "master", "bridge0", "up")
        machine.run("sh", "-c", f"ip address add {machine.ip}/24 dev eth0 && ip link set eth0 up")


@contextlib.contextmanager
def network_of_hosts(folder):
    """For a fixture. Skips the test where the machines cannot be made."""
    require_namespaces()
    with contextlib.ExitStack() as undo:
        yield Network(folder, undo)


def _new_key(path):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)
    return Path(f"{path}.pub").read_text()
