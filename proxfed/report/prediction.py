"""How long a run would take if each client had a machine, and a connection over a given link."""

from proxfed.config import units
from proxfed.config.comparison import Link
from proxfed.report.stored import StoredRun, Summary

# What a message takes beyond `uplink_bytes` or `downlink_bytes`, at an Ethernet interface. benchmarks/slow_link.py
# measures these. The frame around the vector, with the number of its round:
FRAME_BYTES = 20
# The headers of gRPC, HTTP/2 and TLS, and its share of HTTP/2's pings and of TCP's acknowledgements:
MESSAGE_BYTES = 130
# The headers of Ethernet, IPv4 and TCP, on each packet of up to this payload:
PACKET_BYTES, PACKET_PAYLOAD = 66, 1448


def interface_bytes(protobuf_bytes: float, messages: float) -> float:
    """What an interface counts for that many messages, of that size in all."""
    return messages * MESSAGE_BYTES + protobuf_bytes * (1 + PACKET_BYTES / PACKET_PAYLOAD)


def network_seconds(run: StoredRun, link: Link) -> float:
    summary = run.summary
    assert summary
    sent, seconds = summary.communication, []
    messages = _answers(run, summary) if link.shared else summary.rounds
    for rate, size, floats, floats_per_client in (
        (link.uplink, sent.uplink_bytes, sent.uplink_floats, sent.uplink_floats_per_client),
        (link.downlink, sent.downlink_bytes, sent.downlink_floats, sent.downlink_floats_per_client),
    ):
        # With a link each, a round waits for its busiest client.
        payload = size if link.shared else size * floats_per_client / max(floats, 1)
        seconds.append(interface_bytes(payload + messages * FRAME_BYTES, messages) / units.bytes_per_second(rate))
    return summary.rounds * units.seconds(link.latency) + sum(seconds)


def client_compute_seconds(run: StoredRun) -> float:
    """A worker serves its clients one after another, where machines of their own would work at the same time."""
    summary = run.summary
    assert summary
    clients_per_worker = _answers(run, summary) / max(summary.rounds, 1) / (summary.workers or 1)
    return (summary.compute_seconds or 0.0) / max(clients_per_worker, 1)


def predicted_seconds(run: StoredRun, link: Link) -> float:
    return network_seconds(run, link) + client_compute_seconds(run)


def _answers(run: StoredRun, summary: Summary) -> int:
    return sum(client.rounds for client in run.clients) if run.clients else summary.rounds * summary.clients
