from dataclasses import replace
from pathlib import Path

import pytest

from proxfed.config.comparison import LinkSection
from proxfed.report.comparison.prediction import FRAME_BYTES, interface_bytes, network_seconds, predicted_seconds
from proxfed.report.stored import read_run
from tests.compare.comparing import rows_of, run_comparison
from tests.compare.shaped_network import bytes_after_setup, limited, serve_sites
from tests.hosts import network_of_hosts


def test_an_interface_counts_wire_bytes_and_the_stated_overhead(tmp_path):
    keys = {"algorithm": {"name": "scaffnew", "p": 1}, "stop": {"rounds": 600, "grad_norm": None}}
    with network_of_hosts(tmp_path) as network, limited(network, site := network.hosts[0]):
        run, counted = serve_sites(network.desk, [site], tmp_path / "run", keys, dimension=20)
    protobuf, with_overhead = bytes_after_setup(run)
    assert counted > 1.4 * protobuf
    assert counted == pytest.approx(with_overhead, rel=0.15)
    sent = run.summary.communication
    assert protobuf == pytest.approx(sent.uplink_bytes + sent.downlink_bytes + 2 * 600 * FRAME_BYTES, rel=0.03)


def test_the_prediction_follows_the_link_and_so_does_the_winner(tmp_path, capsys):
    runs = {f"k={k}": {"algorithm.name": "fedsmpm", "algorithm.k": k} for k in (2, 11)}
    link = {"uplink": "1 kB/s", "downlink": "4 kB/s", "latency": "50 ms"}
    run_comparison(tmp_path, {"seeds": 1, "runs": runs, "link": link})
    assert "Winner by predicted time: k=11," in capsys.readouterr().out
    row = rows_of(tmp_path / "out/results.csv")[0]
    run = read_run(Path(tmp_path, "out", row["folder"]))
    # Two of the 11 values go up and all come down, each vector with 2 bytes of framing.
    up, down = (interface_bytes(8 * values + 2 + FRAME_BYTES, 1) / rate for values, rate in ((2, 1000), (11, 4000)))
    rounds = run.summary.rounds
    assert float(row["network_seconds"]) == pytest.approx(rounds * (0.05 + up + down), rel=0.02)
    # One worker served the 4 clients in turn.
    computing = predicted_seconds(run, LinkSection(**link)) - network_seconds(run, LinkSection(**link))
    assert computing == pytest.approx(run.summary.compute_seconds / 4)
    shared = network_seconds(run, LinkSection(**link, shared=True))
    assert shared == pytest.approx(rounds * (0.05 + 4 * up + down), rel=0.02)
    # Long messages are interleaved, so hardly anything of one direction hides behind the other.
    sent = replace(run.summary.communication, uplink_bytes=10**10, downlink_bytes=10**10)
    heavy = replace(run, summary=run.summary.model_copy(update={"communication": sent}))
    in_sequence = interface_bytes(10**10, 0) * (1 / 1000 + 1 / 4000)
    assert network_seconds(heavy, LinkSection(**link, shared=True)) == pytest.approx(in_sequence, rel=0.01)
