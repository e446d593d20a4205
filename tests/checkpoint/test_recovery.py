import pytest

from proxfed.events import Checkpointed
from tests.departure import lose_client_2_after_round_5
from tests.support import METHODS, outcome, train


@pytest.mark.parametrize(("name", "bits"), [("gd", 32), ("fedavg", 32), ("fedavg", 64), ("tamuna", 8), ("fedsmpm", 8)])
def test_a_run_resumes_with_the_same_bits_just_after_a_departure(name, bits, monkeypatch):
    """Some clients have no shard then, and their initial state is no longer that of the run's start."""
    lose_client_2_after_round_5(monkeypatch)
    keys = {"data": {"synthetic": "quadratics", "clients": 6, "dimension": 4}, "algorithm": {"name": name}}
    keys |= {"participation": {"size": 2} if METHODS[name].takes_cohort else {}, "wire": {"bits": bits}}
    keys["stop"], events = {"rounds": 20, "grad_norm": None}, []
    whole = train(keys | {"runtime": {"workers": 6, "drop_after": 1}}, events=events)
    assert whole.prepared.departed == ("2",)
    *_, after_the_departure, _ = (event.content for event in events if isinstance(event, Checkpointed))
    monkeypatch.undo()
    assert outcome(train(keys, checkpoints=(after_the_departure,))) == outcome(whole)
