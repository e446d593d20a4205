"""A group loses a member for good, with `serve` and `join` as processes."""

import signal
from functools import partial

import numpy as np

from tests.federation import Federation
from tests.privacy.pads import readable_sets, record_pads
from tests.support import make_clients, model_of, read_json, relative, train, write_csv


def test_the_survivors_of_a_group_are_never_summed_and_the_other_group_fits_its_rows(launch):
    clients = dict(zip("abcdef", make_clients([40, 25, 60, 30, 35, 45]), strict=True))
    files = {name: write_csv(launch.folder / f"{name}.csv", *rows) for name, rows in clients.items()}
    keys = {"data": {"classes": [0, 1], "standardize": False}, "model": {"l2": 0.1}, "stop": {"grad_norm": 1e-8}}
    runtime = {"round_timeout": 1, "drop_after": 6}
    federation = Federation(
        launch, keys | {"privacy": {"secure": True, "group_size": 3}, "runtime": runtime}, True, files
    )
    server, log = federation.serve(), launch.folder / "pads.jsonl"
    sites = {name: federation.join(name, prepare=partial(record_pads, log, fatal=12 * (name == "f"))) for name in files}
    assert sites["f"].wait() == -signal.SIGKILL
    assert [each.wait() for each in (server, *map(sites.get, "abc"))] == [0] * 4, server.stderr
    assert all(sites[name].wait() and "dropped" in sites[name].stderr for name in "de"), sites["d"].stderr
    assert set(readable_sets(log)) == {("a", "b", "c"), ("d", "e", "f")}
    assert read_json(federation.out / "summary.json")["departed"] == ["d", "e", "f"]
    remaining = train(keys, [clients[name] for name in "abc"])
    assert relative(np.load(federation.out / "model.npz")["x"], model_of(remaining)["x"]) < 1e-6
