import os
from pathlib import Path

import pytest
from hypothesis import settings

from proxfed.cluster.private_ray import PrivateRay
from tests.launcher import Launcher

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """Finds a public data file that the repository does not ship, or skips the test."""
    folder = Path(os.environ.get("PROXFED_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not at hand; set PROXFED_TEST_DATA to the folder that holds it")
        return folder / name

    return find


@pytest.fixture(scope="session")
def shared_ray():
    """A backend for `train`: one private Ray, whose start-up the tests share."""
    with PrivateRay() as ray:
        yield ray.run


@pytest.fixture
def launch(tmp_path):
    """Starts the command, in `tmp_path`, as a process that ends with the test."""
    launcher = Launcher(tmp_path)
    yield launcher
    launcher.end_all()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """When tests run in parallel, those that share a Ray or a set of hosts stay in one process."""
    for item in items:
        if "shared_ray" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("ray"))
        elif item.path.parent.name == "lab":
            item.add_marker(pytest.mark.xdist_group("lab"))
