import resource
from functools import partial

import numpy as np
import psutil
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from proxfed.models.model_file import read_model
from proxfed.protocol.chunks import CHUNK_BYTES
from tests.federation import Federation
from tests.relay import Relay, grpc_messages
from tests.support import HEART_KEYS, HEART_SITES, make_clients, outcome, read_json, relative, write_csv


@pytest.fixture
def hospitals(real_data, tmp_path):
    """The four hospitals' files and their pooled rows, or generated ones of the same columns."""
    try:
        files = {site: real_data(f"processed.{site}.data") for site in HEART_SITES}
    except pytest.skip.Exception:
        clients = zip(HEART_SITES, make_clients([300, 260, 45, 130], features=13), strict=True)
        files = {site: tmp_path / site for site in HEART_SITES}
        for site, rows in clients:
            np.savetxt(files[site], np.column_stack(rows), delimiter=",")
    rows = np.vstack([np.genfromtxt(path, delimiter=",")[:, [*range(10), 13]] for path in files.values()])
    return files, rows[~np.isnan(rows).any(axis=1)]


def test_four_hospitals_reach_the_pooled_fit_under_tls_and_each_gets_the_model(hospitals, launch):
    files, rows = hospitals
    keys = {"data": HEART_KEYS, "model": {"l2": 0.01}, "algorithm": {"name": "fedsmpm"}, "stop": {"grad_norm": 1e-9}}
    federation = Federation(launch, keys, files=files)
    sites = [federation.join("va"), federation.join("hungarian")]
    sites[0].says("waiting for the server")
    server = federation.serve()
    server.says("waiting for sites 'cleveland', 'switzerland' (not connected)")
    sites += [federation.join("switzerland"), federation.join("cleveland")]
    assert [command.wait() for command in (server, *sites)] == [0] * 5

    fit = LogisticRegression(C=100 / len(rows), solver="newton-cholesky", tol=1e-13)
    fit.fit(StandardScaler().fit_transform(rows[:, :-1]), rows[:, -1] > 0)
    model = read_model(federation.out / "model.npz")
    assert relative(model["x"], np.append(fit.coef_, fit.intercept_)) < 1e-5
    assert outcome(federation.out) == outcome(federation.in_one_process())
    for site in HEART_SITES:
        theirs = read_model(launch.folder / f"proxfed-{site}" / "model.npz")
        assert all(np.array_equal(theirs[key], model[key]) for key in model)


def test_tls_hides_what_a_plain_connection_shows(launch):
    seen = {}
    for tls in (False, True):
        (folder := launch.folder / str(tls)).mkdir()
        launch.folder = folder
        files = {"a": write_csv(folder / "a.csv", *make_clients([30], features=1)[0], ["blood_pressure"])}
        federation = Federation(launch, {"stop": {"rounds": 3}}, tls, files)
        server, relay = federation.serve(), Relay(federation.address)
        federation.address = relay.address
        assert (federation.join("a").wait(), server.wait()) == (0, 0)
        relay.close()
        seen[tls] = any(b"blood_pressure" in sent for sent, _ in relay.connections)
    assert seen == {False: True, True: False}


def test_a_finished_run_is_extended_on_request_and_otherwise_left_alone(launch):
    federation = Federation(launch, {"stop": {"rounds": 12}}, tls=False)
    for more in (["--set", "stop.rounds=5"], []):
        assert [each.wait() for each in (federation.serve(*more), *federation.join_all().values())] == [0] * 4
    assert outcome(federation.out) == outcome(federation.in_one_process())
    again = federation.serve()
    assert (again.wait(), "holds a finished run" in again.stderr) == (2, True)
    other = federation.serve("--set", "stop.rounds=99", "--set", "model.l2=1")
    assert (other.wait(), "model.l2 was 0.001" in other.stderr) == (2, True)


def test_sites_hear_why_a_run_ended_without_a_model(launch):
    federation = Federation(launch, {"algorithm": {"name": "fedsmpm", "k": 99}})
    server, sites = federation.serve(), federation.join_all()
    assert [each.wait() for each in (server, *sites.values())] == [2, 1, 1, 1]
    assert all("algorithm.k: 99 is more" in each.stderr for each in (server, *sites.values()))


def limit_memory(extra):
    """Allow the process this many bytes of data beyond what it has."""
    most = psutil.Process().memory_info().data + extra
    resource.setrlimit(resource.RLIMIT_DATA, (most, most))


def test_ten_million_parameters_cross_in_chunks_and_in_bounded_memory(launch):
    d, files = 10_000_000, {name: launch.folder / name for name in "ab"}
    for offset, path in enumerate(files.values()):
        path.write_text("".join(f"{row % 2} {row + 1}:1 {d - offset - 2 * (row % 2)}:1\n" for row in range(12)))
    keys = {
        "model": {"l2": 1, "intercept": False},
        "algorithm": {"p": 1},
        "stop": {"rounds": 2},
        "monitor": {"every": 0},
    }
    federation = Federation(launch, keys, tls=False, files=files)
    # Twenty vectors of the model's size. The limit is on address space, so it includes the stacks of threads.
    bounded = partial(limit_memory, 20 * 8 * d)
    server, relay = federation.serve(prepare=bounded), Relay(federation.address)
    sites = [federation.join("a", prepare=bounded)]
    federation.address = relay.address
    sites.append(federation.join("b", prepare=bounded))
    assert [each.wait() for each in (server, *sites)] == [0] * 3, server.stderr
    relay.close()
    assert read_json(federation.out / "summary.json")["communication"]["uplink_floats"] == 2 * 2 * d
    # gRPC may dial once more, and say nothing, when the server closes.
    training = max(relay.connections, key=lambda connection: len(connection[0]))
    assert CHUNK_BYTES < max(grpc_messages(training)) <= CHUNK_BYTES + 16
    x = read_model(launch.folder / "proxfed-b" / "model.npz")["x"]
    assert np.flatnonzero(x).tolist() == [*range(12), *range(d - 4, d)]
