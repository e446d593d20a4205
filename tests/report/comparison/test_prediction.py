from dataclasses import replace
from pathlib import Path

import pytest

from proxfed.config.comparison import LinkSection
from proxfed.report.comparison.prediction import (
    CONNECTION_BYTES,
    START_SECONDS,
    interface_bytes,
    network_seconds,
    predicted_bytes,
    predicted_seconds,
)
from proxfed.report.stored import read_run
from tests.compare.comparing import rows_of, run_comparison
from tests.compare.shaped_network import delayed, random_files, serve_sites
from tests.hosts import network_of_hosts


def test_the_prediction_is_near_a_whole_default_run_of_sites(tmp_path):
    keys = {"algorithm": {"name": "fedsmpm", "anderson": 10}, "wire": {"bits": 5}}
    with network_of_hosts(tmp_path) as network, delayed(network, network.desk, 0.02):
        found = serve_sites(network.desk, random_files(network.hosts, tmp_path, 60), tmp_path / "run", keys)
    assert (found.run.summary.status, found.connections) == ("converged", 3)
    assert found.bytes > 2 * found.run.summary.communication.total_bytes
    assert predicted_bytes(found.run) == pytest.approx(found.bytes, rel=0.2)


def test_the_prediction_follows_the_link_and_so_does_the_winner(tmp_path, capsys):
    runs = {f"k={k}": {"algorithm.name": "fedsmpm", "algorithm.k": k} for k in (2, 11)}
    link = {"uplink": "1 kB/s", "downlink": "4 kB/s", "latency": "50 ms"}
    run_comparison(tmp_path, {"seeds": 1, "runs": runs, "link": link})
    assert "Winner by predicted time: k=11," in capsys.readouterr().out
    row = rows_of(tmp_path / "out/results.csv")[0]
    run = read_run(Path(tmp_path, "out", row["folder"]))
    # Two of the 11 values go up and all come down, each vector with 2 bytes of framing. The rest goes half each way.
    sent, rounds = run.summary.communication, run.summary.rounds
    rest = (interface_bytes(sent.total_bytes - rounds * 4 * (18 + 90), sent.total_frames) / 4 + CONNECTION_BYTES) / 2
    up, down = ((interface_bytes(rounds * size, 0) + rest) / rate for size, rate in ((18, 1000), (90, 4000)))
    waiting = (sent.round_trips + 3) * 0.05
    assert float(row["network_seconds"]) == pytest.approx(waiting + up + down, rel=0.02)
    # One worker served the 4 clients in turn.
    computing = predicted_seconds(run, LinkSection(**link)) - network_seconds(run, LinkSection(**link))
    assert computing == pytest.approx(run.summary.compute_seconds / 4 + START_SECONDS + sent.round_trips * 0.005)
    shared = network_seconds(run, LinkSection(**link, shared=True))
    assert shared == pytest.approx(waiting + 4 * up + down, rel=0.02)
    # Long messages are interleaved, so hardly anything of one direction hides behind the other.
    sent = replace(run.summary.communication, uplink_bytes=10**10, downlink_bytes=10**10, total_bytes=2 * 10**10)
    heavy = replace(run, summary=run.summary.model_copy(update={"communication": sent}))
    in_sequence = interface_bytes(10**10, 0) * (1 / 1000 + 1 / 4000)
    assert network_seconds(heavy, LinkSection(**link, shared=True)) == pytest.approx(in_sequence, rel=0.01)
