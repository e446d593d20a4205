"""Frames that take longer than any time limit, or than a connection lasts."""

from contextlib import closing

import numpy as np
import pytest

from proxfed.models.model_file import read_model
from proxfed.transport import keepalive
from tests.compare.shaped_network import write_sparse
from tests.federation import Federation
from tests.support import events_of, outcome, read_json, wait_for
from tests.transport.poor_link import PoorLink

D, DEAD_SECONDS = 50_000, 2.4
FRAME_BYTES = 8 * D
KEYS = {
    "model": {"l2": 1, "intercept": False},
    "algorithm": {"name": "gd"},
    "stop": {"rounds": 1},
    "monitor": {"every": 0},
}


def hurry():
    keepalive.DEAD_SECONDS = DEAD_SECONDS


def wide_federation(launch, keys=KEYS, tls=True, sites="ab"):
    files = {name: write_sparse(launch.folder / name, D, place) for place, name in enumerate(sites)}
    return Federation(launch, keys, tls=tls, files=files)


def start(federation, link, prepare=None):
    """Site b is behind the link."""
    server = federation.serve(prepare=prepare)
    server.says("listening on")
    near = federation.join("a", prepare=prepare)
    federation.address = link.address
    return server, near, federation.join("b", prepare=prepare)


def assert_ends_as_in_one_process(federation, commands):
    assert [command.wait(90) for command in commands] == [0] * 3, commands[0].stderr
    assert outcome(federation.out) == outcome(federation.in_one_process())
    models = (read_model(folder / "model.npz")["x"] for folder in (federation.out, federation.folder / "proxfed-b"))
    assert np.array_equal(*models)


def test_a_frame_that_outlasts_every_limit_is_no_silence_in_either_direction(launch):
    federation = wide_federation(launch, KEYS | {"runtime": {"round_timeout": 1.5}})
    with closing(PoorLink(federation.address, int(FRAME_BYTES / (1.3 * DEAD_SECONDS)))) as link:
        assert_ends_as_in_one_process(federation, start(federation, link, hurry))
    assert events_of(federation.out, "reconnect") == events_of(federation.out, "dropout") == []
    assert min(map(len, link.connections[0])) > FRAME_BYTES


def test_frames_cross_a_link_on_which_no_connection_lasts_for_a_whole_one(launch):
    federation = wide_federation(launch, KEYS | {"stop": {"rounds": 2}})
    with closing(PoorLink(federation.address, 2_000_000, lasts=0.6 * FRAME_BYTES)) as link:
        assert_ends_as_in_one_process(federation, start(federation, link))
    assert events_of(federation.out, "resume") == []
    # Both sites together, so twice what the link had to carry.
    total_bytes = read_json(federation.out / "summary.json")["communication"]["total_bytes"]
    assert sum(len(way) for connection in link.connections for way in connection) < total_bytes


@pytest.mark.parametrize(("direction", "tls"), [("up", False), ("down", True)])
def test_both_ends_notice_a_link_that_dies_in_the_middle_of_a_frame(direction, tls, launch):
    """With so short a timeout, a ping is always waiting behind the frame. A round still waits for its only site."""
    keys = KEYS | {"stop": {"rounds": 99, "grad_norm": None}, "runtime": {"round_timeout": 0.1}}
    federation = wide_federation(launch, keys, tls, sites="b")
    federation.serve(prepare=hurry).says("listening on")
    port = int(federation.address.rpartition(":")[2])
    with closing(PoorLink(federation.address, 500_000, lasts=0.6 * FRAME_BYTES, vanishes=direction)) as link:
        federation.address = link.address
        site = federation.join("b", prepare=hurry)
        wait_for(lambda: link.has_vanished, 60)
        wait_for(lambda: port in link.closed_by and "waiting for the server" in site.stderr, 3 * DEAD_SECONDS)
