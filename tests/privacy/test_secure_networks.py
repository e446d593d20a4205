"""Networks under secure sums: float32, buffers, and weights by rows."""

import numpy as np
import pytest

from tests.models import nets, tasks
from tests.support import make_clients, model_of, relative, train

SECURE = {"privacy": {"secure": True}}


def task(algorithm, rounds, **sections):
    model = {"task": f"{tasks.__file__}:Small", "options": {"norm": True}}
    return {"data": {"clients": 4}, "model": model, "algorithm": algorithm, "stop": {"rounds": rounds}} | sections


@pytest.mark.parametrize(
    ("name", "bits", "tolerance"), [("fedopt", 32, 1e-5), ("fedopt", 6, 0.05), ("scaffnew", 6, 0.05)]
)
def test_a_task_moves_as_it_does_in_the_clear(name, bits, tolerance):
    """Its clients differ in rows. Trial rounds move nothing, so the plain run needs as many fewer."""
    algorithm = {"name": name, "stepsize": 0.2} | ({"p": 1} if name == "scaffnew" else {"local_steps": 2})
    x = model_of(train(task(algorithm, 6, wire={"bits": bits}, **SECURE)))["x"]
    start, *plain = (model_of(train(task(algorithm, rounds)))["x"] for rounds in (0, 4, 5, 6))
    assert x.dtype == np.float32
    assert min(relative(x - start, each - start) for each in plain) < tolerance


def test_a_running_variance_far_above_the_weights_blurs_neither():
    clients = [(X * [1e3, 1e-2, 1, 1, 1], y) for X, y in make_clients([30, 30, 30])]
    keys = {
        "data": {"standardize": False, "classes": [0, 1]},
        "model": {"torch": f"{nets.__file__}:normed"},
        "algorithm": {"name": "fedavg", "stepsize": 0.1, "local_steps": 2},
        "stop": {"rounds": 30},
    }
    secure, plain = (model_of(train(keys | more, clients))["x"] for more in (SECURE, {}))
    assert plain[-5] > 1e5 > 1e-3 > plain[-4]
    assert secure[-5:] == pytest.approx(plain[-5:], rel=1e-2)
    assert relative(secure[:-10], plain[:-10]) < 0.1
