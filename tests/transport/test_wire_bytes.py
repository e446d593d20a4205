import multiprocessing
from contextlib import closing

from proxfed.launch.ray.client_actor import ClientActor
from proxfed.server.coordinator import serve
from proxfed.transport.grpc_server import GrpcServer
from tests.relay import Relay, grpc_messages
from tests.support import train


def work(sources, address):
    ClientActor(sources).work(address, "secret")


def test_wire_bytes_is_what_a_relay_sees_less_the_framing_of_grpc():
    connections = []

    def through_a_relay(job, emit, interrupted):
        spawn = multiprocessing.get_context("spawn")
        with closing(GrpcServer(secret="secret")) as service:
            relay = Relay(str(service.address))
            workers = [
                spawn.Process(target=work, args=(sources, relay.address), daemon=True) for sources in job.workers
            ]
            for worker in workers:
                worker.start()
            serve(job.plan, service, emit, interrupted)
        for worker in workers:
            worker.join(30)
        relay.close()
        connections.extend(relay.connections)

    keys = {"data": {"builtin": "digits", "clients": 4}, "stop": {"rounds": 20}, "runtime": {"workers": 2}}
    wire_bytes = train(keys, backend=through_a_relay).progress.communication.wire_bytes
    assert len(connections) == 2
    assert sum(sum(grpc_messages(connection)) for connection in connections) == wire_bytes
    assert wire_bytes < sum(len(way) for connection in connections for way in connection) < 1.03 * wire_bytes
