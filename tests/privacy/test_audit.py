"""What one row can change, in the real code of a client: exactly before the noise, and by statistics after it."""

import math

import numpy as np
import pytest
from scipy import sparse

from proxfed.aggregation.private import clipping, release
from proxfed.aggregation.private.accounting import epsilon_of
from proxfed.aggregation.private.ledger import Budget, PrivacyLedger
from proxfed.aggregation.secure.keys import credentials_for_run
from proxfed.client.private.answers import ClientAnswers, RowAnswers
from proxfed.models.linear.losses import loss_for
from proxfed.models.linear.objective import LinearObjective
from proxfed.models.queries import IsWithinClip, LocalChange, RowGradients, RowNorms, RowSquares

MU, TOLERANCE = 0.925, 0.13
SITES = credentials_for_run(bytes(32), ["a", "b", "c"])


def audited_mu(trials):
    """The distance between four releases with a canary row and without, as the server and one colluder see them."""
    rng, plan = np.random.default_rng(0), Budget(epsilon_of(MU**2, 1e-5), 1e-5, "row")
    rows = [rng.normal(size=(20, 2)) / 10 for _ in SITES]
    # The canary's gradient is ten times the clipping norm, and changes its sign with x.
    queries = [RowGradients(np.array([sign * 10.0, 0]), clip=1.0) for sign in (1, -1, 1, -1)]
    samples = []
    for own in (rows, [np.vstack([rows[0], [1, 0]]), *rows[1:]]):
        sums = [list(map(RowAnswers(X, np.zeros(len(X)), 0, False), queries)) for X in own]
        seen = np.zeros((trials, 8))
        # The third site colludes: its rows and its noise are known, and are taken out.
        for trial, site in np.ndindex(trials, 2):
            releases = release.Releases(SITES[site], PrivacyLedger(), f"{len(samples)} {trial}", plan, colluders=1)
            seen[trial] += np.concatenate([releases.release(sums[site][k], 1 / 4, bytes([k])) for k in range(4)])
        samples.append(seen)
    gap = samples[1].mean(axis=0) - samples[0].mean(axis=0)
    # The 1 stands for the grid, and keeps the matrix regular where noise repeats.
    covariance = sum(np.cov(each.T) for each in samples) / 2 + np.eye(8)
    return math.sqrt(gap @ np.linalg.solve(covariance, gap))


def test_the_audit_finds_the_mu_that_was_booked():
    assert abs(audited_mu(2000) - MU) < TOLERANCE


def test_the_audit_fails_without_clipping(monkeypatch):
    monkeypatch.setattr(clipping, "clipped", lambda rows: rows)
    assert audited_mu(200) > 5 * MU


def test_the_audit_fails_if_the_colluder_counts_among_those_who_add_noise(monkeypatch):
    right = release.site_deviation
    monkeypatch.setattr(release, "site_deviation", lambda cost, values, honest: right(cost, values, honest + 1))
    assert audited_mu(2000) > MU + TOLERANCE


def test_the_audit_fails_if_noise_is_reused_across_releases(monkeypatch):
    right = release.prf
    monkeypatch.setattr(release, "digest", lambda fingerprint, run, *rest: run.encode())
    monkeypatch.setattr(release, "prf", lambda secret, purpose, view, rounded: right(secret, purpose, view))
    monkeypatch.setattr(PrivacyLedger, "book", lambda *entry: None)
    assert audited_mu(200) > 1000


def hostile_numbers(rng, size):
    """Of all magnitudes, in pairs that nearly cancel, and now and then not finite."""
    numbers = rng.normal(size=size) * 10.0 ** rng.choice([-320, -160, -8, 0, 0, 0, 16, 160, 300])
    if rng.random() < 0.5:
        numbers[1::2] = -numbers[: 2 * (size // 2) : 2]
    if rng.random() < 0.1:
        numbers[rng.integers(size)] = rng.choice([np.nan, np.inf])
    return numbers


@pytest.mark.parametrize("classes", [0, 2, 3])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_whatever_the_server_sends_one_row_moves_a_sum_by_at_most_1(classes, form):
    rng = np.random.default_rng(classes)
    X, y = np.repeat(rng.normal(size=(41, 4)), 2, axis=1), rng.integers(max(classes, 2), size=41).astype(float)
    X[0] *= 1e6
    offsets = np.append(1e200, rng.normal(size=40)) if form is np.array else np.zeros(41)
    with_row, without = (RowAnswers(form(X[first:]), y[first:], classes, True, offsets[first:]) for first in (0, 1))
    moves = []
    with np.errstate(all="ignore"):
        for _ in range(60):
            x, W, (clip,) = (hostile_numbers(rng, size) for size in (9 * (3 if classes == 3 else 1), 81, 1))
            W = W.reshape(9, 9).T.ravel()
            for query in (RowNorms(), RowSquares(clip), RowGradients(x, clip), RowGradients(x, clip, (), W)):
                moves.append(np.linalg.norm(with_row(query) - without(query)))
    assert np.max(moves) == pytest.approx(1, abs=1e-9)


def test_the_row_that_makes_a_table_dense_does_not_change_which_others_count():
    """A server can scale rows to where the last bit of their length decides whether they are too short to count."""
    rng, query = np.random.default_rng(0), RowGradients(np.zeros(64), clip=1e-200)
    for _ in range(60):
        row = rng.normal(size=64) * rng.permutation(np.arange(64) < 16)
        X = np.vstack([np.ones(64), np.tile(row / np.linalg.norm(row) * clipping._SHORTEST, (5, 1))])
        with_row, without = (RowAnswers(X[first:], np.zeros(6 - first), 2, False) for first in (0, 1))
        with np.errstate(all="ignore"):
            assert np.linalg.norm(with_row(query) - without(query)) <= 1 + 1e-9


def test_whatever_the_server_sends_a_client_adds_at_most_1():
    rng = np.random.default_rng(0)
    f = LinearObjective(rng.normal(size=(20, 3)), rng.normal(size=20), loss_for(0), 1 / 20, 0.0, True)
    answers = ClientAnswers(lambda label_range: f, 4, on_failure=print)
    with np.errstate(all="ignore"):
        changes = [LocalChange(hostile_numbers(rng, 4), *hostile_numbers(rng, 2), steps=3) for _ in range(200)]
        lengths = [np.linalg.norm(answers(query)) for each in changes for query in (each, IsWithinClip(each))]
    assert np.max(lengths[::2]) == pytest.approx(1, abs=1e-9)
    assert max(lengths[1::2]) == 1
