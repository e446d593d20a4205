"""Many kills of sites under differential privacy. They happen in one process, for speed, and the ledgers are files."""

import random
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

from proxfed.aggregation.private.ledger import FILE_NAME, PrivacyLedger
from proxfed.client.worker import Worker
from proxfed.server.coordinator import serve
from proxfed.server.setup import steps
from proxfed.transport.in_process import DirectLinks
from proxfed.transport.links import Arrival
from tests.privacy.pads import readable_sets, record_pads
from tests.support import make_clients, outcome, train

KEYS = {
    "data": {"classes": [0, 1], "ranges": {"*": [-5, 5]}},
    "privacy": {"epsilon": 1},
    "runtime": {"workers": 3, "checkpoint_seconds": 0},
}
MOMENTS = ("before its entry", "within its entry", "after its entry")


class Killed(BaseException):
    pass


class Sites(DirectLinks):
    """One that is killed loses all but its ledger's file, and connects again."""

    def __init__(self, job, folder):
        self._job, self._folder, self._site_of = job, folder, [0, 1, 2]
        super().__init__([self._started(site) for site in self._site_of])

    def _started(self, site):
        (keys := self._folder / str(site)).mkdir(parents=True, exist_ok=True)
        own = {client: replace(each, ledger_folder=keys) for client, each in self._job.credentials_of(site).items()}
        return Worker(self._job.workers[site], credentials=own)

    def send(self, link, frame, most_answer_bytes):
        if (site := self._site_of[link]) is None:
            return
        try:
            self.inbox.append((link, self.workers[site].answer(frame)))
        except Killed:
            self.workers[site]._privacy.close()
            self.workers[site] = self._started(site)
            self.inbox.extend([(link, None), (len(self._site_of), self.workers[site].hello())])
            self._site_of[link] = None
            self._site_of.append(site)

    def receive(self, seconds):
        return Arrival(*self.inbox.popleft()) if self.inbox else None


def model_and_ledgers(folder):
    def backend(job, *rest):
        sites = Sites(job, folder)
        try:
            return serve(job.plan, sites, *rest)
        finally:
            for worker in sites.workers:
                worker._privacy.close()

    record = train(KEYS, make_clients([40, 25, 60]), backend, run_secret=bytes(32))
    assert record.finished.status == "limit", record.finished
    return outcome(record), [(folder / site / FILE_NAME).read_bytes() for site in "012"]


def test_over_50_kills_change_neither_the_model_nor_the_ledgers(monkeypatch, tmp_path):
    # The noise follows from the run's name.
    monkeypatch.setattr(steps, "secrets", SimpleNamespace(token_hex=lambda size: "00" * size))
    monkeypatch.setattr("proxfed.server.membership.retry_budget.MOST_FRUITLESS_RESTARTS", 100)
    unbroken = model_and_ledgers(tmp_path / "whole")
    draws, kills, write = random.Random(0), Counter(), PrivacyLedger._write

    def fatal_write(ledger, line):
        if not line or draws.random() > 0.45:
            return write(ledger, line)
        kills[moment := draws.choice(MOMENTS)] += 1
        write(ledger, line[: (0, draws.randrange(1, len(line) - 1), len(line))[MOMENTS.index(moment)]])
        raise Killed

    monkeypatch.setattr(PrivacyLedger, "_write", fatal_write)
    record_pads(tmp_path / "pads", monkeypatch.setattr)
    assert model_and_ledgers(tmp_path / "killed") == unbroken
    assert kills.total() > 50 and len(kills) == len(MOMENTS)
    assert set(readable_sets(tmp_path / "pads")) == {("0", "1", "2")}
    # The format, and a line for each round.
    assert [len(ledger.splitlines()) for ledger in unbroken[1]] == [33] * 3
