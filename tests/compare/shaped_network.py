"""`serve` and its sites on machines made of namespaces, one site to a machine, with the bytes at their interfaces."""

import contextlib
from pathlib import Path

from proxfed.report.comparison.prediction import interface_bytes
from proxfed.report.stored import read_run
from proxfed.transport.key_folders import write_keys
from tests.support import COMMAND, make_clients, wait_for, write_config, write_csv

# The bucket cannot be smaller than a packet.
_BUCKET = "root tbf rate 1mbit burst 1514 limit 1m"


@contextlib.contextmanager
def limited(network, machine, one_bucket=False):
    """1 Mbit/s to and from this machine.

    A bucket fills while its direction is idle, and then lets a packet through in no time, which a wire would not. With
    `one_bucket` both directions draw on the same one. For a single site, which talks in turn, that is like a wire.
    """
    switch, port = network.switch, machine.name
    if one_bucket:
        redirect = f"protocol all u32 match u32 0 0 action mirred egress redirect dev via-{port}"
        steps = [f"ip link add via-{port} up type ifb", f"tc qdisc add dev via-{port} {_BUCKET}"]
        steps += [f"tc qdisc add dev {port} clsact"]
        steps += [f"tc filter add dev {port} {way} {redirect}" for way in ("ingress", "egress")]
        changes = [(switch, " && ".join(steps), f"tc qdisc del dev {port} clsact && ip link del via-{port}")]
    else:
        ends = ((switch, port), (machine, "eth0"))
        changes = [(at, f"tc qdisc add dev {end} {_BUCKET}", f"tc qdisc del dev {end} root") for at, end in ends]
    with contextlib.ExitStack() as undo:
        for place, change, reversal in changes:
            place.run("sh", "-c", change)
            undo.callback(place.run, "sh", "-c", reversal)
        yield


def serve_sites(server, sites, folder, keys, dimension):
    """Runs `keys` with TLS and no monitoring. Returns the run, and what the sites' interfaces counted after set-up."""
    names = [site.name for site in sites]
    folder.mkdir()
    write_keys(folder / "keys", [server.ip], names, 1)
    config = write_config(folder, keys | {"data": {"sites": dict.fromkeys(names)}, "monitor": {"every": 0}})
    address, out = f"{server.ip}:7400", folder / "out"
    commands = {server: ["serve", config, "--listen", address, "--keys", folder / "keys" / "server", "--out", out]}
    for site, rows in zip(sites, make_clients([40] * len(sites), dimension - 1), strict=True):
        own = ["--data", write_csv(folder / f"{site.name}.csv", *rows), "--state", folder / site.name]
        commands[site] = ["join", address, "--site", site.name, "--keys", folder / "keys" / site.name, *own]
    for machine in commands:
        # A virtual interface would hand over 64 kB as one packet, and count one header for it.
        machine.run("ip", "link", "set", "eth0", "gso_max_segs", "1")
    with contextlib.ExitStack() as undo:
        processes = [machine.start(*COMMAND, *arguments) for machine, arguments in commands.items()]
        for process in processes:
            undo.callback(process.kill)
        # The first checkpoint marks the end of the set-up, whose heartbeats depend on how busy the machine is.
        wait_for(lambda: any(out.glob("checkpoints/*.checkpoint")) or any(each.poll() for each in processes), 280)
        before = sum(map(_counted_bytes, sites))
        for process in processes:
            _, said = process.communicate(timeout=280)
            assert process.returncode == 0, said
    return read_run(out), sum(map(_counted_bytes, sites)) - before


def bytes_after_setup(run):
    """(the protobuf bytes, and those with the stated overhead)."""
    sent = run.summary.communication
    # Of the set-up's bytes, the last frame comes after the rounds: it brings each site the model.
    protobuf = sent.wire_bytes - sent.setup_bytes + 8 * run.summary.dimension * len(run.clients)
    return protobuf, interface_bytes(protobuf, 2 * sum(client.rounds for client in run.clients))


def _counted_bytes(machine):
    """Both ways, with all headers from Ethernet up."""
    line = next(line for line in Path(f"/proc/{machine.pid}/net/dev").read_text().splitlines() if "eth0" in line)
    counters = line.partition(":")[2].split()
    return int(counters[0]) + int(counters[8])
