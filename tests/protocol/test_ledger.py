"""The counts of a run against the frames that really passed, and against the methods' formulas."""

import pytest

from proxfed.protocol import messages_pb2 as pb
from proxfed.sampling.keyed import Draws
from proxfed.sampling.participation import UniformCohort
from proxfed.transport.in_process import DirectLinks
from tests.support import train

N, D, ROUNDS = 6, 20, 25


def run(algorithm, participation=None, **sections):
    data = {"synthetic": "quadratics", "clients": N, "dimension": D}
    keys = {"data": data, "algorithm": algorithm, "participation": participation, "runtime": {"workers": N}}
    return train(keys | {"stop": {"rounds": ROUNDS, "grad_norm": None}} | sections).progress.communication


@pytest.fixture
def frames(monkeypatch):
    """Every (request, answer) of a run, as bytes."""
    seen, send = [], DirectLinks.send

    def spy(links, link, frame, most):
        send(links, link, frame, most)
        seen.append((frame, links.inbox[-1][1]))

    monkeypatch.setattr(DirectLinks, "send", spy)
    return seen


@pytest.mark.parametrize(
    ("algorithm", "participation"),
    [
        ({"name": "scaffnew"}, None),
        ({"name": "randprox-fl", "k": 1}, None),
        ({"name": "tamuna"}, {"size": 3}),
        ({"name": "fedsmpm", "k": 3}, {"probability": 0.2}),
    ],
)
def test_the_ledger_is_the_serialised_length_of_what_passed(algorithm, participation, frames):
    # With a worker for each client, each client really has a connection of its own.
    sent = run(algorithm, participation)
    requests = [pb.ToWorker.FromString(request) for request, _ in frames]
    up = [vector for _, answer in frames for vector in pb.ToServer.FromString(answer).replies.vectors]
    down = [vector for request in requests for vector in (*request.confirmation.aggregate, *request.round.broadcast)]
    for way, vectors in (("uplink", up), ("downlink", down)):
        assert getattr(sent, f"{way}_bytes") == sum(len(vector.SerializeToString()) for vector in vectors) > 0
        assert getattr(sent, f"{way}_floats") == sum(len(vector.values) // 8 for vector in vectors)
    assert all(len(vector.SerializeToString()) <= len(vector.values) + 16 for vector in up)
    pairs = [(request, pb.ToServer.FromString(answer)) for request, (_, answer) in zip(requests, frames, strict=True)]
    pairs += [
        (pb.ToWorker.FromString(asked), pb.ToServer.FromString(answered))
        for request, answer in pairs
        for asked, answered in zip(request.after, answer.after, strict=True)
    ]
    for account, (asked, answered) in {"monitor": ("evaluate", "scores"), "recovery": ("save", "saved")}.items():
        sizes = [
            pb.ToWorker(**{asked: getattr(request, asked)}).ByteSize()
            + pb.ToServer(**{answered: getattr(answer, answered)}).ByteSize()
            for request, answer in pairs
            if request.HasField(asked)
        ]
        assert getattr(sent, f"{account}_bytes") == sum(sizes) > 0


@pytest.mark.parametrize(
    ("algorithm", "cohort", "up", "down", "most_up", "most_down"),
    [
        ({"name": "scaffnew"}, None, N * D, N * D, D, D),
        ({"name": "randprox-fl", "k": 3}, None, N * 3, N * 3, 3, 3),
        ({"name": "tamuna", "s": 2}, None, 2 * D, N * D, 7, D),
        ({"name": "fedsmpm", "k": 3}, 2, 2 * 3, 2 * D, 3, D),
    ],
)
def test_floats_per_round_are_those_of_the_papers(algorithm, cohort, up, down, most_up, most_down):
    sent = run(algorithm, {"size": cohort})
    counts = sent.uplink_floats, sent.downlink_floats, sent.uplink_floats_per_client, sent.downlink_floats_per_client
    assert counts == (ROUNDS * up, ROUNDS * down, ROUNDS * most_up, ROUNDS * most_down)


def test_a_returning_client_pays_for_the_model_that_it_missed():
    cohorts = [set(UniformCohort(N, 3).draw(Draws(0, round))) for round in range(1, ROUNDS + 1)]
    returning = sum(len(cohorts[i] - cohorts[i - 1]) for i in range(1, ROUNDS))
    sent = run({"name": "tamuna"}, {"size": 3})
    assert sent.downlink_floats == D * (3 * ROUNDS + returning)
    assert sent.downlink_floats_per_client == D * ROUNDS


def test_finding_the_optimum_is_monitoring_and_nothing_else():
    plain, with_optimum = run({}), run({}, stop={"rounds": ROUNDS, "rel_error": 0})
    assert with_optimum.monitor_bytes > plain.monitor_bytes
    for name in ("uplink_bytes", "downlink_bytes"):
        assert getattr(with_optimum, name) == getattr(plain, name)
