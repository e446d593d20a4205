"""A new method with new keys is one file and one line of the registry."""

import subprocess
import sys
import textwrap

import pytest

from proxfed.algorithms.registry import REGISTRY
from tests.support import METHODS

NEW_METHOD = """
from dataclasses import dataclass
from typing import Annotated, Literal

from proxfed.algorithms.base import Algorithm, Broadcast, ModelOnly, Stateless, Update
from proxfed.algorithms.options import Range, StepsizeOptions
from proxfed.algorithms.spec import MethodSpec


@dataclass(frozen=True)
class Options(StepsizeOptions):
    damping: Annotated[float, Range(gt=0, le=1)] | None = None
    flavour: Literal["mild", "sharp"] = "mild"


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    damping: float


class Damped(Algorithm):
    parameters: Parameters

    def initial_server(self):
        return ModelOnly(self.problem.x0)

    def initial_client(self):
        return Stateless()

    def broadcast(self, server, round):
        return Broadcast(round.cohort, server.x)

    def client_update(self, clients, state, received, round):
        return Update(clients.gradients(received.vector), 1, state)

    def server_update(self, server, total, round):
        server.x = server.x - self.parameters.damping * self.parameters.stepsize * total.mean("reply")


METHOD = MethodSpec(
    name="damped",
    summary="damped gradient descent",
    options=Options,
    tune=lambda problem, options: Parameters(options.stepsize or 1 / problem.L, options.damping or 1.0),
    algorithm=Damped.create,
)
"""
USE = """
import numpy as np, pytest, yaml, proxfed
from proxfed.algorithms.registry import REGISTRY

REGISTRY["damped"] = ("damped:METHOD", 4)

def run(out=None, **algorithm):
    keys = {"data": {"synthetic": "quadratics", "dimension": 3}, "stop": {"rounds": 5}, "algorithm": algorithm}
    return proxfed.run(keys | {"runtime": {"backend": "inprocess"}}, out=out)

damped = run("out", name="damped", stepsize=0.02, damping=0.5, flavour="Sharp")
assert np.allclose(damped.x, run(name="gd", stepsize=0.01).x, rtol=1e-12)
assert yaml.safe_load(open("out/config.yaml"))["algorithm"]["flavour"] == "sharp"
for keys, message in [
    ({"name": "damped", "damping": 2}, "algorithm.damping: 2 should be less than or equal to 1 or 'auto'"),
    ({"name": "damped", "dampng": 1}, "did you mean 'damping'"),
    ({"name": "gd", "damping": 1}, "remove it, or use damped"),
]:
    with pytest.raises(proxfed.InputError, match=message):
        run(**keys)
"""


def python(program, folder):
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(program)], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_each_line_names_its_own_method():
    assert list(METHODS) == list(REGISTRY)


def test_its_keys_are_checked_explained_and_stored_without_a_change_to_the_config(tmp_path):
    (tmp_path / "damped.py").write_text(NEW_METHOD)
    python(USE, tmp_path)


@pytest.mark.parametrize(("keys", "heavy"), [({"algoritm": {}}, "numpy"), ({"algorithm": {"stepsize": -1}}, "numba")])
def test_a_mistake_in_a_config_does_not_wait_for_the_numerical_libraries(keys, heavy, tmp_path):
    program = f"""
        import sys
        from proxfed import InputError
        from proxfed.config.load import load_config
        try:
            load_config({keys})
        except InputError:
            sys.exit({heavy!r} in sys.modules)
        sys.exit("it passed")
    """
    python(program, tmp_path)
