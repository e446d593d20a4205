import pytest

from tests.support import model_of, train

DATA = {"builtin": "wine", "clients": 7, "partition": "dirichlet", "test": 0.2}


def outcome(record):
    sent = record.progress.communication
    quality = [(row["round"], row["objective"], row["grad_norm"], row["test_accuracy"]) for row in record.metrics]
    return model_of(record)["x"].tobytes(), quality, sent.uplink_bytes, sent.downlink_bytes


@pytest.mark.parametrize(
    ("name", "participation", "workers"),
    [
        ("fedsmpm", {"probability": 0.3}, 3),
        ("scaffnew", {}, 1),
        ("randprox-fl", {}, 1),
        ("tamuna", {"size": 3}, 2),
    ],
)
def test_ray_gives_the_bits_of_one_process(name, participation, workers, shared_ray):
    keys = {"data": DATA, "algorithm": {"name": name}, "participation": participation, "stop": {"rounds": 40}}
    on_ray = train(keys | {"runtime": {"workers": workers}}, backend=shared_ray)
    assert outcome(on_ray) == outcome(train(keys))
    assert len({process.pid for process in on_ray.processes}) == workers + 1
