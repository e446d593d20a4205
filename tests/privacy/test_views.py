"""A server that deviates towards one site, whose worker is called in process."""

from dataclasses import replace

import numpy as np
import pytest

from proxfed.client.secure import admission
from proxfed.client.worker import Worker
from proxfed.errors import ProxfedError
from proxfed.launch.in_process import workers_of
from proxfed.protocol import messages as m
from proxfed.protocol.answers import AnswerFrame
from proxfed.protocol.requests import decode_request, encode_request
from proxfed.server.coordinator import serve
from proxfed.transport.in_process import DirectLinks
from tests.support import make_clients, train, write_csv

CLIENTS = make_clients([12, 20, 9])
KEYS = {"privacy": {"secure": True}, "data": {"classes": [0, 1], "standardize": True}, "runtime": {"workers": 3}}


class Deviating(DirectLinks):
    """`change` turns each frame for some workers into the one that they get."""

    def __init__(self, workers, change, towards=(0,)):
        super().__init__(workers)
        self._change, self._towards, self.frames, self.answers = change, towards, [], []

    def send(self, link, frame, most_answer_bytes):
        if link in self._towards:
            decoded, sequence = decode_request(frame)
            self.frames.append(decoded)
            frame = encode_request(self._change(decoded), sequence, compact=True)
        super().send(link, frame, most_answer_bytes)
        if link in self._towards:
            self.answers.append(AnswerFrame(self.inbox[-1][1]))


def ending(change, name="scaffnew", workers=workers_of, links=None):
    def backend(job, emit, stop):
        (links if links is not None else []).append(deviating := Deviating(workers(job), change))
        serve(job.plan, deviating, emit, stop)

    try:
        finished = train(
            KEYS | {"algorithm": {"name": name}, "stop": {"rounds": 8}}, CLIENTS, backend, run_secret=bytes(32)
        ).finished
    except ProxfedError as error:
        return str(error)
    return finished.reason if finished.status == "failed" else "finished"


def of(kind, change):
    """Applies `change` to every part of a frame with this kind of request."""

    def changed(frame):
        before = [changed(m.RequestFrame(each)).request for each in frame.before]
        frame = frame._replace(before=before, after=list(map(changed, frame.after)))
        return change(frame) if isinstance(frame.request, kind) else frame

    return changed


def asking(kind, **fields):
    def change(frame):
        request = frame.request
        return frame._replace(request=request._replace(**{name: new(request) for name, new in fields.items()}))

    return of(kind, change)


def nudged(messages):
    return [bytes([each[0] ^ 1]) + each[1:] for each in messages]


def another_aggregate(frame):
    confirmed = frame.confirmation
    return frame._replace(confirmation=confirmed and confirmed._replace(aggregate=nudged(confirmed.aggregate)))


def test_an_honest_server_finishes():
    assert ending(lambda frame: frame) == "finished"


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (asking(m.Train, broadcast=lambda train: nudged(train.broadcast)), "lbfgs"),
        (another_aggregate, "scaffnew"),
        (asking(m.Evaluate, x=lambda _: np.ones(6), own_models=lambda _: False), "scaffnew"),
        (asking(m.Assess, x=lambda _: np.ones(6)), "scaffnew"),
        (asking(m.Build, weight=lambda _: 0.0), "scaffnew"),
        (asking(m.Describe, test_fraction=lambda _: 0.5), "scaffnew"),
        (asking(m.Start, parameters=lambda start: start.parameters | {"stepsize": 1e-9}), "scaffnew"),
        (asking(m.Train, scale=lambda train: 2 * train.scale), "scaffnew"),
        (asking(m.Train, is_outlier=lambda _: True), "lbfgs"),
        (asking(m.Train, repeats=lambda _: np.arange(3)), "newton"),
    ],
    ids=[
        "broadcast",
        "aggregate",
        "evaluation",
        "figures",
        "weight",
        "rows",
        "stepsize",
        "scale",
        "outlier",
        "repeats",
    ],
)
def test_a_site_that_is_shown_something_else_makes_the_run_fail(change, name):
    assert "do not cancel" in ending(change, name)


def with_roster(**fields):
    return lambda frame: frame._replace(roster=frame.roster and frame.roster._replace(**fields))


def first(request):
    """Puts a request before each round's."""
    return of(m.Train, lambda frame: frame._replace(before=[*frame.before, request]))


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        (with_roster(fingerprint="ab" * 32), "not the one that the site has joined with"),
        (with_roster(fingerprint=""), "the run lacks secure sums"),
        (asking(m.Epoch, nonces=lambda epoch: [epoch.nonces[0][::-1]]), "lacks the one that this site drew"),
        (asking(m.Epoch, nonces=lambda epoch: [epoch.nonces[0][:40]]), "lacks the one that this site drew"),
        (of(m.Census, lambda frame: frame._replace(before=())), "before it has sent the group's nonces"),
        (of(m.Train, lambda frame: frame._replace(number=9)), "has used 9 already"),
        (asking(m.Agree, schema=lambda agree: replace(agree.schema, sites=("0", "1", "2"))), "site effects"),
        (asking(m.Start, problem=lambda start: replace(start.problem, groups=((0,), (1, 2)))), "groups are not"),
        (asking(m.Train, scale=lambda _: np.nan), "the scale nan"),
        (first(m.Generate(0, 6, 1.0, 1.0)), "Generate out of order"),
        (first(m.Describe(m.ReadOptions())), "second Describe"),
        (first(m.Restore([None])), "Restore out of order"),
    ],
)
def test_a_site_refuses_what_breaks_the_protocol(change, refusal):
    assert refusal in ending(change)


@pytest.mark.parametrize("kind", [m.Census, m.Agree, m.Train, m.Evaluate, m.Assess])
def test_a_site_sends_nothing_without_a_mask(kind):
    assert "without a mask" in ending(of(kind, lambda frame: frame._replace(number=0, summed=False)))


def test_a_request_that_is_added_later_is_refused_until_it_is_listed(monkeypatch):
    monkeypatch.delitem(admission._FOLLOWS, m.Assess)
    assert "Assess, which has no form under secure sums" in ending(lambda frame: frame)


def test_a_listed_request_that_forgets_to_mask_is_refused(monkeypatch):
    monkeypatch.setattr(Worker, "_evaluate", lambda *_: m.Replies([m.Score(1.0, np.ones(6))]))
    assert "Evaluate without a mask" in ending(lambda frame: frame)


def test_a_site_without_credentials_describes_nothing_to_a_secure_run():
    assert "--roster" in ending(lambda frame: frame, workers=lambda job: [Worker(own) for own in job.workers])


def test_a_site_takes_no_state_from_the_server(tmp_path):
    def workers(job):
        return [
            Worker(own, dict.fromkeys(own, tmp_path), credentials=job.credentials_of(at))
            for at, own in enumerate(job.workers)
        ]

    assert "only one that it has saved itself" in ending(first(m.Restore([np.zeros(28)])), workers=workers)


def test_a_site_answers_nothing_before_a_roster():
    assert "failed" in ending(lambda frame: frame._replace(roster=None))


def test_sites_whose_columns_are_added_in_different_orders_make_the_run_fail(tmp_path):
    orders = {"a": "uvwxy", "b": "vuwxy", "c": "uvwxy"}
    files = {site: write_csv(tmp_path / f"{site}.csv", *CLIENTS[0], list(names)) for site, names in orders.items()}
    by_place = asking(m.Agree, schema=lambda agree: replace(agree.schema, names=None))

    def backend(job, emit, stop):
        serve(job.plan, Deviating(workers_of(job), by_place, towards=range(3)), emit, stop)

    with pytest.raises(ProxfedError, match="do not cancel"):
        train(KEYS | {"data": KEYS["data"] | {"sites": files}}, None, backend)


def test_a_shard_from_before_the_first_round_is_bound_to_its_start(monkeypatch):
    """Otherwise a server could start each site from a model of its own, save that, and restore it in another set-up."""

    def view_in_the_shard(x0):
        def saving(frame):
            start = frame.request._replace(problem=replace(frame.request.problem, x0=np.full(6, x0)))
            return frame._replace(request=m.Save(), before=[*frame.before, start])

        links = []
        ending(of(m.Start, saving), links=links)
        return links[0].answers[-1].replies(m.Save()).each[0][-16:].tolist()

    monkeypatch.setattr("secrets.token_hex", lambda size: "ab" * size)
    assert view_in_the_shard(1.0) == view_in_the_shard(1.0) != view_in_the_shard(2.0)


def test_a_repeated_frame_gets_the_same_bytes_and_a_changed_one_none():
    links = []
    ending(lambda frame: frame, links=links)
    worker, last = links[0].workers[0], [frame for frame in links[0].frames if frame.number][-1]
    worker.hello()
    once, again = (AnswerFrame(worker.answer(encode_request(last, sequence))) for sequence in (1, 2))
    assert once.masked().masked and once.masked() == again.masked()
    other = last._replace(request=last.request._replace(x=np.ones(6)))
    assert "already" in AnswerFrame(worker.answer(encode_request(other, 3))).failure().message
