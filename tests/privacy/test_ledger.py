"""A site's ledger and its releases, without a server."""

import os
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from proxfed import InputError
from proxfed.aggregation.private.accounting import cost_of
from proxfed.aggregation.private.ledger import FILE_NAME, Budget, PrivacyLedger
from proxfed.aggregation.private.release import Releases
from proxfed.aggregation.secure.keys import credentials_for_run

SITE = credentials_for_run(bytes(32), ["a", "b", "c"])[0]
SUM = np.array([0.25, -3.0])


def releases(ledger, run="first", epsilon=1.0, delta=1e-5, unit="row"):
    return Releases(SITE, ledger, run, Budget(epsilon, delta, unit), 1)


def opened(folder):
    return closing(PrivacyLedger.open(folder))


def test_a_replay_is_free_and_has_the_same_bits_but_other_rows_are_refused(tmp_path):
    with opened(tmp_path) as ledger:
        first = releases(ledger).release(SUM, 0.5, b"asked")
    written = (tmp_path / FILE_NAME).read_bytes()
    with opened(tmp_path) as ledger:
        assert np.array_equal(releases(ledger).release(SUM, 0.5, b"asked"), first)
        with pytest.raises(InputError, match="rows have changed"):
            releases(ledger).release(SUM + 1e-3, 0.5, b"asked")
        assert ledger.spent == 0.5 * cost_of(1, 1e-5)
    assert (tmp_path / FILE_NAME).read_bytes() == written


def test_no_two_releases_share_their_noise():
    def noise(own=SUM, share=0.5, asked=b"asked", **changes):
        return tuple(replace(releases(PrivacyLedger()), **changes).release(own, share, asked) - own * 2**20)

    other_site = credentials_for_run(bytes(32), ["a", "b", "c"])[1]
    drawn = [noise(), noise(SUM + 1), noise(asked=b"other"), noise(run="second"), noise(credentials=other_site)]
    assert len(set(drawn)) == len(drawn)


def test_a_run_cannot_pass_its_own_epsilon_nor_all_runs_the_budget():
    ledger = PrivacyLedger()
    ledger.set_budget(1.2)
    for number in range(30):
        releases(ledger).release(SUM, 1 / 30, bytes([number]))
    with pytest.raises(InputError, match=r"more than the run's own privacy\.epsilon"):
        releases(ledger).release(SUM, 1e-6, b"more")
    ledger.require_room("first", Budget(1.0, 1e-5, "row"))
    with pytest.raises(InputError, match=r"epsilon 1 of 1\.2 is spent") as refusal:
        ledger.require_room("second", Budget(1.0, 1e-5, "row"))
    # A server that skips the check of its plan is stopped at the release.
    with pytest.raises(InputError, match="beyond this site's budget"):
        releases(ledger, "second").release(SUM, 0.5, b"asked")
    left = float(str(refusal.value).split()[-1])
    ledger.require_room("second", Budget(left, 1e-5, "row"))
    with pytest.raises(InputError, match="beyond this site's budget"):
        ledger.require_room("second", Budget(left * 1.001, 1e-5, "row"))


def test_neither_a_larger_delta_nor_another_unit_buys_anything():
    ledger = PrivacyLedger()
    ledger.set_budget(1)
    ledger.require_room("run", Budget(1.0, 1e-5, "row"))
    with pytest.raises(InputError, match="beyond this site's budget"):
        ledger.require_room("run", Budget(1.0, 1e-2, "row"))
    with pytest.raises(InputError, match="counts for each row"):
        releases(ledger, unit="client").release(SUM, 0.1, b"asked")


def test_a_new_budget_keeps_the_delta_and_what_was_spent(tmp_path):
    with opened(tmp_path) as ledger:
        ledger.set_budget(1, 1e-6, "client")
        releases(ledger, delta=1e-6, unit="client").release(SUM, 1, b"asked")
    with opened(tmp_path) as ledger:
        ledger.set_budget(2)
    with opened(tmp_path) as ledger:
        assert (ledger.budget, ledger.spent) == ((2, 1e-6, "client"), cost_of(1, 1e-6))


@pytest.mark.parametrize("share", [0, -1, 1e-300, 1e-40, np.nan, np.inf])
def test_a_share_that_is_no_cost_is_refused(share):
    with pytest.raises(InputError, match="cannot be made"):
        releases(PrivacyLedger()).release(SUM, share, b"asked")


@pytest.mark.parametrize(("least", "colluders"), [(1, 0), (1, 3), (2, 1)])
def test_the_site_has_the_last_word_on_the_colluders(least, colluders):
    with pytest.raises(InputError, match=r"privacy\.colluders"):
        Releases(replace(SITE, least_colluders=least), PrivacyLedger(), "run", Budget(1, 1e-5, "row"), colluders)


def test_two_joins_cannot_share_a_ledger(tmp_path):
    with opened(tmp_path), pytest.raises(InputError, match="another join"):
        PrivacyLedger.open(tmp_path)
    PrivacyLedger.open(tmp_path).close()


def test_without_locks_no_join_overwrites_what_another_has_booked(tmp_path):
    with opened(tmp_path) as first:
        pass
    with opened(tmp_path) as second:
        releases(second).release(SUM, 0.5, b"asked")
    with pytest.raises(InputError, match="it has changed"):
        releases(first).release(SUM, 0.5, b"other")


@pytest.mark.parametrize(("cut", "releases_kept"), [(1, 2), (2, 1), (100, 1)])
def test_a_line_that_a_crash_has_cut_short_is_written_again(tmp_path, cut, releases_kept):
    with opened(tmp_path) as ledger:
        for asked in (b"1", b"2"):
            releases(ledger).release(SUM, 0.25, asked)
    whole = (path := tmp_path / FILE_NAME).read_bytes()
    path.write_bytes(whole[:-cut])
    with opened(tmp_path) as ledger:
        assert ledger.spent == releases_kept * 0.25 * cost_of(1, 1e-5)
        releases(ledger).release(SUM, 0.25, b"2")
    assert path.read_bytes() == whole


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "damaged"),
        ('{"format": 1}\nnonsense\n', "damaged"),
        ('{"format": 1}\n{"cost": -1, "unit": "row", "run": "", "view": "", "sum": ""}\n', "damaged"),
        ('{"format": 2}\n', "later proxfed"),
    ],
)
def test_a_ledger_that_cannot_be_read_is_never_taken_for_empty(tmp_path, content, message):
    (tmp_path / FILE_NAME).write_text(content)
    with pytest.raises(InputError, match=message):
        PrivacyLedger.open(tmp_path)


def test_nothing_is_released_unless_it_is_on_disk(tmp_path, monkeypatch):
    def fail(file):
        raise OSError(28, "No space left on device")

    with opened(tmp_path) as ledger:
        ledger.set_budget(1)
        monkeypatch.setattr(os, "fsync", fail)
        for _ in range(2):
            with pytest.raises(InputError, match="cannot write the privacy ledger"):
                releases(ledger).release(SUM, 0.5, b"asked")
