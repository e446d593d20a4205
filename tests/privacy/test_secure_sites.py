"""Secure sums between processes of `serve` and `join`: what their frames hold, and what kills do."""

import json
import os
import random
import signal
import time
from collections import Counter
from functools import partial

import numpy as np
import pytest

from proxfed.checkpoint import sealing
from proxfed.client.site import SiteWorker
from proxfed.protocol import messages_pb2 as pb
from proxfed.server.membership import retry_budget
from proxfed.server.rounds import ServerRounds
from tests.federation import Federation
from tests.privacy.pads import readable_sets, record_pads
from tests.support import make_clients, outcome, read_json, write_csv

SECURE = {"privacy": {"secure": True}, "data": {"classes": [0, 1]}}
ROWS = {"a": 137, "b": 59, "c": 211}
# All that may be readable in a site's frames, beside masked messages.
OPEN_FIELDS = {
    *("sequence", "nonces", "done", "descriptions", "saved", "saved.shards", "saved.shards.checksum"),
    *(f"descriptions.clients{each}" for each in ("", ".rows", ".origin", ".width", ".names", ".names.names")),
    *(f"descriptions.clients.{each}" for each in ("label_column", "folds_labels")),
}


def capture(path):
    answer = SiteWorker.answer

    def captured(self, data):
        sent = answer(self, data)
        with path.open("a") as file:
            file.write(sent.hex() + "\n")
        return sent

    SiteWorker.answer = captured


def fields_of(message, prefix=""):
    for field, value in message.ListFields():
        if field.name == "after":
            for each in value:
                yield from fields_of(pb.ToServer.FromString(each))
            continue
        yield prefix + field.name, value
        for each in (value if field.is_repeated else [value]) if field.message_type else ():
            yield from fields_of(each, f"{prefix}{field.name}.")


def captured_run(launch, keys):
    """Each site's frames, and the traces of its rows that they might hold."""
    files, traces = {}, {}
    for (site, rows), (X, y) in zip(ROWS.items(), make_clients(ROWS.values(), features=2), strict=True):
        X[:, 1] = (1000 if site == "b" else 1) * (5 + X[:, 1])
        wards = np.where(np.arange(rows) % 2, "north", f"ward-of-{site}")
        lines = [
            f"{age!r},{dose!r},{ward},{label}" for (age, dose), ward, label in zip(X.tolist(), wards, y, strict=True)
        ]
        (files.setdefault(site, launch.folder / f"{site}.csv")).write_text("\n".join(["age,dose,ward,label", *lines]))
        traces[site] = {"text": f"ward-of-{site}".encode(), "count": np.float64(rows).tobytes()}
        # The lowest bytes of a mean depend on the order of its terms.
        traces[site]["mean"] = X[:, 0].mean().tobytes()[2:]
    keys = keys | {"model": {"l2": 0.1}, "runtime": {"checkpoint_seconds": 0}}
    federation = Federation(launch, keys, files={site: str(path) for site, path in files.items()})
    server = federation.serve()
    sites = {site: federation.join(site, prepare=partial(capture, launch.folder / f"{site}.hex")) for site in ROWS}
    assert [each.wait() for each in (server, *sites.values())] == [0] * 4, server.stderr
    for site in ROWS:
        shard = max(launch.folder.glob(f"proxfed-{site}/checkpoints/*/*.part"), key=os.path.getmtime)
        traces[site]["hash"] = sealing.checksum(sealing.seal({}, sealing.unseal(shard.read_bytes())[1])).encode()
    frames = {site: list(map(bytes.fromhex, (launch.folder / f"{site}.hex").read_text().split())) for site in ROWS}
    return federation, sites, frames, traces


def test_the_traces_show_in_the_frames_of_a_plain_run(launch):
    *_, frames, traces = captured_run(launch, {"stop": {"rounds": 2}})
    assert all(trace in b"".join(frames[site]) for site in ROWS for trace in traces[site].values())


def test_no_frame_holds_anything_of_a_single_site(launch):
    keys = SECURE | {"data": {"classes": [0, 1], "categories": {"ward": ["north", "south"]}}}
    federation, sites, frames, traces = captured_run(launch, keys | {"algorithm": {"name": "lbfgs"}})
    masked = b""
    for site in ROWS:
        assert not [name for name, trace in traces[site].items() if trace in b"".join(frames[site])]
        fields = [each for frame in frames[site] for each in fields_of(pb.ToServer.FromString(frame))]
        assert {name for name, _ in fields} - OPEN_FIELDS == {"partial"}
        assert dict(fields)["descriptions.clients.rows"] == 1
        masked += b"".join(message for name, messages in fields if name == "partial" for message in messages)
    # Any number that a ring holds in the clear has long runs of 0 or 255.
    assert len(masked) > 30_000 and bytes(6) not in masked and b"\xff" * 6 not in masked
    assert len({tuple(map(len, own)) for own in frames.values()}) == 1

    summary = read_json(federation.out / "summary.json")
    assert (summary["status"], summary["sites"]) == ("converged", {})
    assert summary["secure_sums"] == {"groups": [list(ROWS)], "roster": federation.roster.fingerprint}
    assert outcome(federation.out) == outcome(federation.in_one_process())
    own = {site: read_json(launch.folder / f"proxfed-{site}" / "figures.json")["training"] for site in ROWS}
    assert sum(own[site]["accuracy"] * rows for site, rows in ROWS.items()) == pytest.approx(407 * summary["accuracy"])
    assert "'dose' has mean" in sites["b"].stderr and "'dose'" not in json.dumps(summary)
    assert read_json(launch.folder / "proxfed-b" / "columns.json")["own"]["rows"] == 59


def die_after_rounds(count):
    retry_budget.MOST_FRUITLESS_RESTARTS, play, played = 100, ServerRounds.play, []

    def fatal(self, *arguments):
        played.append(play(self, *arguments))
        if len(played) == count:
            os.kill(os.getpid(), signal.SIGKILL)
        return played[-1]

    ServerRounds.play = fatal


def test_over_50_kills_no_pad_is_used_twice_and_no_bit_changes(launch):
    """A site dies with a message made and not sent, and the server with a round summed and not stored."""
    keys = SECURE | {"stop": {"rounds": 200, "grad_norm": None}, "runtime": {"checkpoint_seconds": 0}}
    federation, log, moments = Federation(launch, keys), launch.folder / "pads.jsonl", random.Random(0)
    kills = Counter()

    def start(name):
        is_doomed = kills.total() < 50
        if name == "server":
            return federation.serve(prepare=partial(die_after_rounds, is_doomed and moments.randrange(5, 25)))
        return federation.join(name, prepare=partial(record_pads, log, fatal=is_doomed and moments.randrange(1, 35)))

    commands, deadline = {name: start(name) for name in ("server", *federation.files)}, time.monotonic() + 600
    while any(each.returncode != 0 for each in commands.values()):
        for name, command in commands.items():
            assert command.returncode in (None, 0, -signal.SIGKILL), command.stderr
            if command.returncode == -signal.SIGKILL:
                kills[name] += 1
                commands[name] = start(name)
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert kills.total() >= 50 and len(kills) == 4
    readable = readable_sets(log)
    assert set(readable) == {("a", "b", "c")} and len(readable) > 200
    assert outcome(federation.out) == outcome(federation.in_one_process())


def test_a_site_refuses_to_go_on_with_other_rows_and_tells_no_checksum(launch):
    federation = Federation(launch, SECURE | {"stop": {"rounds": 10**6, "grad_norm": None}})
    server, sites = federation.serve(), federation.join_all()
    sites["a"].says("training with")
    sites["a"].kill()
    write_csv(launch.folder / "a.csv", *make_clients([40], seed=1)[0])
    assert (again := federation.join("a")).wait() == 2
    assert "its rows are not those that the run began with" in again.stderr
    server.says("refused site 'a'")
