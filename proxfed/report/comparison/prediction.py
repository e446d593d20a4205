"""How long a run would take if each client had a machine, and a connection over a given link."""

from proxfed.config import units
from proxfed.config.comparison import LinkSection
from proxfed.report.stored import StoredRun, Summary

# What travels beyond `uplink_bytes` and `downlink_bytes`; benchmarks/slow_link.py measures how well these fit.
# The protobuf frame around a vector, with the number of its round. `wire_bytes` includes it.
FRAME_BYTES = 20
# The headers of gRPC, HTTP/2 and TLS, and those of TCP, IPv4 and Ethernet on a message's first packet.
MESSAGE_BYTES = 110
# The headers of further packets, and the acknowledgements that a longer message draws.
PACKET_SHARE = 0.08
# Connections that share a link are taken to send this much in turn. It is fitted to the case `shared-large` there.
TURN_BYTES = 7000


def interface_bytes(protobuf_bytes: float, messages: float) -> float:
    """What an Ethernet interface counts for that many messages, of that size in all."""
    return messages * MESSAGE_BYTES + protobuf_bytes * (1 + PACKET_SHARE)


def network_seconds(run: StoredRun, link: LinkSection) -> float:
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
    # On a shared link the first clients answer while the last are still being sent to, which hides all but one client's
    # part of the less busy direction. But long messages are interleaved, and only their last turns end apart.
    clients_in_turn = max(messages / max(summary.rounds, 1), 1)
    last_turns = min(TURN_BYTES * messages / max(sent.downlink_bytes, 1), 1)
    hidden = min(min(seconds), seconds[1] * last_turns) * (1 - 1 / clients_in_turn)
    return summary.rounds * units.seconds(link.latency) + sum(seconds) - hidden


def client_compute_seconds(run: StoredRun) -> float:
    """A worker serves its clients one after another, where machines of their own would work at the same time."""
    summary = run.summary
    assert summary
    clients_per_worker = _answers(run, summary) / max(summary.rounds, 1) / (summary.workers or 1)
    return (summary.compute_seconds or 0.0) / max(clients_per_worker, 1)


def predicted_seconds(run: StoredRun, link: LinkSection) -> float:
    return network_seconds(run, link) + client_compute_seconds(run)


def _answers(run: StoredRun, summary: Summary) -> int:
    return sum(client.rounds for client in run.clients) if run.clients else summary.rounds * summary.clients
