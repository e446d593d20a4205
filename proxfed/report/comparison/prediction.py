"""What a whole run would take if each client had a machine, and a connection with TLS over a given link."""

from proxfed.config import units
from proxfed.config.comparison import LinkSection
from proxfed.report.stored import StoredRun, Summary

# What travels beyond `total_bytes`; benchmarks/slow_link.py and benchmarks/sites.py measure how well these fit.
# The headers of gRPC, HTTP/2 and TLS, and those of TCP, IPv4 and Ethernet on a frame's first packet.
FRAME_BYTES = 120
# The headers of further packets, and the acknowledgements that a longer frame draws.
PACKET_SHARE = 0.08
# Opening and closing a connection. TCP, TLS and HTTP/2 take a round trip each to open it.
CONNECTION_BYTES, CONNECTION_ROUND_TRIPS = 6000, 3
# What a site takes to read its file and prepare, and both ends to pass a frame on and answer it.
START_SECONDS, HANDLING_SECONDS = 0.6, 0.001
# A machine that has waited long is slower to answer. Fitted, as a share of the latency.
WAKING_SHARE = 0.08
# Connections that share a link are taken to send this much in turn. It is fitted to the case `shared-large`.
TURN_BYTES = 7000


def interface_bytes(protobuf_bytes: float, frames: float) -> float:
    """What an Ethernet interface counts for that many frames, of that size in all."""
    return frames * FRAME_BYTES + protobuf_bytes * (1 + PACKET_SHARE)


def predicted_bytes(run: StoredRun) -> float:
    """On the clients' interfaces together, in both directions."""
    summary = run.summary
    assert summary
    return (
        interface_bytes(summary.communication.total_bytes, _frames(run, summary)) + summary.clients * CONNECTION_BYTES
    )


def network_seconds(run: StoredRun, link: LinkSection) -> float:
    summary = run.summary
    assert summary
    sent, seconds = summary.communication, []
    # All that is not the method's own is taken to go half up and half down.
    rest, trips = (predicted_bytes(run) - interface_bytes(sent.method_bytes, 0)) / 2, max(sent.round_trips, 1)
    frames = _frames(run, summary) / 2
    clients_in_turn = max(frames / trips, 1)
    for rate, size, floats, floats_per_client in (
        (link.uplink, sent.uplink_bytes, sent.uplink_floats, sent.uplink_floats_per_client),
        (link.downlink, sent.downlink_bytes, sent.downlink_floats, sent.downlink_floats_per_client),
    ):
        # With a link each, a round waits for its busiest client.
        own, others = (1.0, 1.0) if link.shared else (floats_per_client / max(floats, 1), 1 / clients_in_turn)
        seconds.append((interface_bytes(size * own, 0) + rest * others) / units.bytes_per_second(rate))
    # On a shared link the first clients answer while the last are still being sent to, which hides all but one client's
    # part of the less busy direction. But long messages are interleaved, and only their last turns end apart.
    last_turns = min(TURN_BYTES * frames / max(sent.downlink_bytes, 1), 1)
    hidden = min(min(seconds), seconds[1] * last_turns) * (1 - 1 / clients_in_turn) if link.shared else 0.0
    return (sent.round_trips + CONNECTION_ROUND_TRIPS) * units.seconds(link.latency) + sum(seconds) - hidden


def client_compute_seconds(run: StoredRun) -> float:
    """A worker serves its clients one after another, where machines of their own would work at the same time."""
    summary = run.summary
    assert summary
    clients_per_worker = _answers(run, summary) / max(summary.rounds, 1) / (summary.workers or 1)
    return (summary.compute_seconds or 0.0) / max(clients_per_worker, 1)


def predicted_seconds(run: StoredRun, link: LinkSection) -> float:
    assert run.summary
    handling = HANDLING_SECONDS + WAKING_SHARE * units.seconds(link.latency)
    waiting = START_SECONDS + run.summary.communication.round_trips * handling
    return network_seconds(run, link) + client_compute_seconds(run) + waiting


def _frames(run: StoredRun, summary: Summary) -> int:
    """An earlier version did not count them."""
    return max(summary.communication.total_frames, 2 * _answers(run, summary))


def _answers(run: StoredRun, summary: Summary) -> int:
    return sum(client.rounds for client in run.clients) if run.clients else summary.rounds * summary.clients
