"""`serve` and `join` between hosts, one of which is cut off."""

from functools import partial

import numpy as np

from proxfed.models.model_file import read_model
from proxfed.transport.key_folders import write_keys
from tests.hosts import network_of_hosts
from tests.launcher import enter_network_of
from tests.support import (
    events_of,
    last_round,
    make_clients,
    pooled_fit,
    read_json,
    relative,
    wait_for,
    write_config,
    write_csv,
)


def test_a_partition_that_heals_is_survived_and_one_that_lasts_is_a_departure(tmp_path, launch):
    with network_of_hosts(tmp_path) as network:
        desk, out, names = network.desk, tmp_path / "out", [host.name for host in network.hosts]
        clients = zip(network.hosts, make_clients([40, 25, 60]), strict=True)
        files = {host.name: write_csv(host.disk / "rows.csv", *rows) for host, rows in clients}
        write_keys(tmp_path / "keys", [desk.ip], names, 1)
        keys = {"data": {"sites": dict.fromkeys(names)}, "model": {"l2": 0.002}, "algorithm": {"name": "tamuna"}}
        config = write_config(tmp_path, keys | {"stop": {"rel_error": 1e-22}, "runtime": {"round_timeout": 0.3}})
        address, trust = f"{desk.ip}:7443", ["--keys", tmp_path / "keys"]

        def on(machine, *arguments):
            return launch(*arguments, *trust, prepare=partial(enter_network_of, machine.pid))

        def start(*more):
            server = on(desk, "serve", config, "--listen", address, "--out", out, *more)
            joining = ["join", address, "--site"]
            return [server, *(on(host, *joining, host.name, "--data", files[host.name]) for host in network.hosts)]

        def assert_ends_at_the_optimum(commands, sites):
            assert [command.wait() for command in commands] == [0] * len(commands), commands[0].stderr
            assert read_json(out / "summary.json")["status"] == "converged"
            assert relative(read_model(out / "model.npz")["x"], pooled_fit(files, sites, 0.002)) < 1e-8

        commands = start()
        wait_for(lambda: last_round(out) >= 3)
        with network.unplugged(network.hosts[1]):
            wait_for(lambda: len(events_of(out, "dropout")) >= 3)
        assert_ends_at_the_optimum(commands, names)
        assert events_of(out, "dropout")[0]["clients"] == ["ws2"]

        commands = start("--overwrite", "--set", "runtime.drop_after=2")
        wait_for(lambda: not (out / "summary.json").exists() and last_round(out) >= 3)
        with network.unplugged(network.hosts[2]):
            assert_ends_at_the_optimum(commands[:3], names[:2])
        assert read_json(out / "summary.json")["departed"] == ["ws3"]
        assert not np.allclose(pooled_fit(files, names, 0.002), pooled_fit(files, names[:2], 0.002), rtol=1e-2)
