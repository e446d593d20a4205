"""`serve` and its sites on machines made of namespaces, one site to a machine, with the bytes at their interfaces."""

import contextlib
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from proxfed.report.stored import StoredRun, read_run
from proxfed.transport.key_folders import write_keys
from tests.launcher import Launcher, enter_network_of
from tests.support import make_clients, write_config, write_csv

# The bucket cannot be smaller than a packet.
_BUCKET = "root tbf rate {}mbit burst 1514 limit 1m"
_MOST_DENSE_COLUMNS = 100_000


@contextlib.contextmanager
def limited(network, machine, one_bucket=False, megabits=1):
    """So many Mbit/s to and from this machine.

    A bucket fills while its direction is idle, and then lets a packet through in no time, which a wire would not. With
    `one_bucket` both directions draw on the same one. For a single site, which talks in turn, that is like a wire.
    """
    switch, port, bucket = network.switch, machine.name, _BUCKET.format(megabits)
    if one_bucket:
        redirect = f"protocol all u32 match u32 0 0 action mirred egress redirect dev via-{port}"
        steps = [f"ip link add via-{port} up type ifb", f"tc qdisc add dev via-{port} {bucket}"]
        steps += [f"tc qdisc add dev {port} clsact"]
        steps += [f"tc filter add dev {port} {way} {redirect}" for way in ("ingress", "egress")]
        changes = [(switch, " && ".join(steps), f"tc qdisc del dev {port} clsact && ip link del via-{port}")]
    else:
        ends = ((switch, port), (machine, "eth0"))
        changes = [(at, f"tc qdisc add dev {end} {bucket}", f"tc qdisc del dev {end} root") for at, end in ends]
    with contextlib.ExitStack() as undo:
        for place, change, reversal in changes:
            place.run("sh", "-c", change)
            undo.callback(place.run, "sh", "-c", reversal)
        yield


@contextlib.contextmanager
def delayed(network, machine, round_trip):
    """So many seconds from this machine to any other, and back."""
    switch, program = network.switch, Path(__file__).with_name("delay_line.py")
    command = switch.inside(sys.executable, program, "near", "far", round_trip / 2)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as line:
        assert line.stdout.readline() == b"ready\n"
        steps = ["ip link add bridge1 up type bridge", f"ip link set {machine.name} master bridge1"]
        switch.run(
            "sh", "-c", " && ".join([*steps, "ip link set near master bridge1 up", "ip link set far master bridge0 up"])
        )
        try:
            yield
        finally:
            switch.run("sh", "-c", f"ip link set {machine.name} master bridge0 && ip link del bridge1")


class Measured(NamedTuple):
    run: StoredRun
    # On the sites' interfaces, in both directions, with all headers from Ethernet up.
    bytes: int
    # From the moment when the sites dial until the last has ended.
    seconds: float
    connections: int


def serve_sites(server, files, folder, keys, most_seconds=280):
    """A whole run of `keys` with TLS. `files` has the data of each site, under its machine."""
    names = [site.name for site in files]
    folder.mkdir()
    write_keys(folder / "keys", [server.ip], names, 1)
    config = write_config(folder, keys | {"data": keys.get("data", {}) | {"sites": dict.fromkeys(names)}})
    address, out, launch = f"{server.ip}:7400", folder / "out", Launcher(folder)
    for machine in (server, *files):
        # A virtual interface would hand over 64 kB as one packet, and count one header for it.
        machine.run("ip", "link", "set", "eth0", "gso_max_segs", "1")

    def start(machine, *arguments):
        return launch(*arguments, prepare=partial(enter_network_of, machine.pid))

    try:
        leader = start(server, "serve", config, "--listen", address, "--keys", "keys/server", "--out", out)
        leader.says("listening on")
        before, connections, started = sum(map(_counted_bytes, files)), sum(map(_dials, files)), time.monotonic()
        sites = [
            start(site, "join", address, "--site", site.name, "--keys", f"keys/{site.name}", "--data", path)
            for site, path in files.items()
        ]
        assert [site.wait(most_seconds) for site in sites] == [0] * len(sites), leader.stderr
        seconds = time.monotonic() - started
        assert leader.wait() == 0, leader.stderr
    finally:
        launch.end_all()
    return Measured(
        read_run(out), sum(map(_counted_bytes, files)) - before, seconds, sum(map(_dials, files)) - connections
    )


def random_files(sites, folder, dimension):
    if dimension > _MOST_DENSE_COLUMNS:
        return {
            site: write_sparse(folder / f"{site.name}.svm", dimension - 1, place) for place, site in enumerate(sites)
        }
    tables = make_clients([40] * len(sites), dimension - 1)
    return {site: write_csv(folder / f"{site.name}.csv", *rows) for site, rows in zip(sites, tables, strict=True)}


def write_sparse(path, columns, offset):
    """Twelve rows of LIBSVM text."""
    path.write_text("".join(f"{row % 2} {row + 1}:1 {columns - offset - 2 * (row % 2)}:1\n" for row in range(12)))
    return str(path)


def _dials(machine):
    names, values = (
        line.split()
        for line in Path(f"/proc/{machine.pid}/net/snmp").read_text().splitlines()
        if line.startswith("Tcp:")
    )
    return int(values[names.index("ActiveOpens")])


def _counted_bytes(machine):
    line = next(line for line in Path(f"/proc/{machine.pid}/net/dev").read_text().splitlines() if "eth0" in line)
    counters = line.partition(":")[2].split()
    return int(counters[0]) + int(counters[8])
