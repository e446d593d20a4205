"""`total_bytes` is worked out. Here it is held against what connections of one client each really carry."""

import pytest

from tests.support import METHODS, make_clients, train

CASES = {name: {"algorithm": {"name": name}} for name in METHODS} | {
    "anderson": {"algorithm": {"name": "fedsmpm", "anderson": 5}, "wire": {"bits": 5}},
    "cohort": {"algorithm": {"name": "tamuna"}, "participation": {"size": 3}, "wire": {"bits": 4}},
    "sparse": {"algorithm": {"name": "fedopt"}, "participation": {"size": 3}, "wire": {"density": 0.2}},
    "dropouts": {"faults": {"dropout": 0.3}},
    "each round": {"monitor": {"every": 1}},
    "x*": {"stop": {"rel_error": 1e-3}},
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_all_that_separate_connections_carry_and_does_not_depend_on_the_workers(case):
    keys = {"data": {"standardize": True, "test": 0.2}, "stop": {"rounds": 25}} | CASES[case]
    clients = make_clients([20] * 6, features=20)
    separate, shared = (train(keys | {"runtime": {"workers": n}}, clients).progress.communication for n in (6, 2))
    assert separate.total_bytes == pytest.approx(separate.wire_bytes - separate.recovery_bytes, rel=0.015)
    assert (shared.total_bytes, shared.round_trips) == (separate.total_bytes, separate.round_trips)


def test_nothing_is_sent_that_the_other_end_knows():
    """The final gradient is the only whole vector beside the method's own. x0 is zero, and the last model is held."""
    keys = {"model": {"l2": 1}, "stop": {"rounds": 3}}
    sent = train(keys, make_clients([5, 5], features=4000, classes=0)).progress.communication
    assert sent.total_bytes - sent.method_bytes < 1.1 * 2 * 8 * 4000
