import pytest

from tests.hosts import network_of_hosts
from tests.launch.ssh.lab import Lab


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with network_of_hosts(tmp_path_factory.mktemp("lab")) as network:
        # The user's machine reaches the hosts by SSH alone, and they cannot dial it.
        network.desk.run("sh", "-c", "for p in 23-2221 2223-65534; do ip rule add ipproto tcp dport $p prohibit; done")
        yield Lab(network)
        assert [machine.packets_without_route() for machine in network.hosts] == [0, 0, 0]
