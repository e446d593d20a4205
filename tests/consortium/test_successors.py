"""A site that starts again before the server has noticed its death."""

from contextlib import closing

from proxfed.transport import keepalive
from tests.federation import Federation
from tests.support import outcome
from tests.transport.poor_link import PoorLink


def give_up_sooner():
    keepalive.DEAD_SECONDS = 4.0


def test_it_waits_for_its_dead_connection_to_end_and_is_not_refused(launch):
    federation = Federation(launch, {"stop": {"rounds": 5}})
    server = federation.serve(prepare=give_up_sooner)
    with closing(PoorLink(federation.address, 10**6)) as link:
        first = federation.join("a", address=link.address)
        server.says("waiting for sites 'b', 'c' (not connected)\n")
        link.has_vanished = True
        first.kill()
        assert [each.wait() for each in (*federation.join_all().values(), server)] == [0] * 4
    assert "refused" not in server.stderr
    assert outcome(federation.out) == outcome(federation.in_one_process())
