"""`serve` and its sites on machines made of namespaces, one site to a machine, with a count of each one's bytes."""

import contextlib
import os
import subprocess
from pathlib import Path

from proxfed.protocol.key_folders import write_keys
from tests.support import COMMAND, make_clients, write_config, write_csv


def send_whole_packets_only(network):
    """A virtual interface would hand over 64 kB as one packet, and count one header for it."""
    for machine in network.machines:
        machine.run("ip", "link", "set", "eth0", "gso_max_segs", "1")


def counted_bytes(machine):
    """(sent, received) by its interface, with all headers from Ethernet up."""
    line = next(line for line in Path(f"/proc/{machine.pid}/net/dev").read_text().splitlines() if "eth0" in line)
    counters = line.partition(":")[2].split()
    return int(counters[8]), int(counters[0])


def serve_sites(server, sites, folder, keys, features):
    """Runs `keys` with TLS and no monitoring. Returns the run folder, and the bytes that all sites sent and received."""
    names = [site.name for site in sites]
    folder.mkdir()
    write_keys(folder / "keys", [server.ip], names, 1)
    config = write_config(folder, keys | {"data": {"sites": dict.fromkeys(names)}, "monitor": {"every": 0}})
    address, out = f"{server.ip}:7400", folder / "out"
    commands = {server: ["serve", config, "--listen", address, "--keys", folder / "keys" / "server", "--out", out]}
    for site, rows in zip(sites, make_clients([40] * len(sites), features), strict=True):
        own = ["--data", write_csv(folder / f"{site.name}.csv", *rows), "--state", folder / site.name]
        commands[site] = ["join", address, "--site", site.name, "--keys", folder / "keys" / site.name, *own]
    before = [counted_bytes(site) for site in sites]
    with contextlib.ExitStack() as undo:
        processes = [machine.start(*COMMAND, *arguments) for machine, arguments in commands.items()]
        for process in processes:
            undo.callback(process.kill)
        for process in processes:
            _, said = process.communicate(timeout=240)
            assert process.returncode == 0, said
    after = [counted_bytes(site) for site in sites]
    up, down = (sum(new[way] - old[way] for old, new in zip(before, after, strict=True)) for way in (0, 1))
    return out, up, down
