"""What a client refuses under differential privacy, and that none of its refusals depends on a cell."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from proxfed import InputError
from proxfed.algorithms.base import Broadcast
from proxfed.algorithms.private.rows import PrivateNewton
from proxfed.client.private.guard import PrivacyGuard
from proxfed.data.readers import read_file
from proxfed.data.readers.cell_by_cell import read_cell_by_cell
from proxfed.data.table import ReadOptions
from proxfed.protocol import messages as m
from proxfed.server.worker_pool import WorkerPool
from tests.support import make_clients, train

KEYS = {"data": {"classes": [0, 1], "ranges": {"*": [-5, 5]}}, "privacy": {"epsilon": 1}}
OPTIONS = ReadOptions(categories=(("arm", ("drug", "placebo")),), classes=("no", "yes"), missing="mean", tolerant=True)
ROWS = "age,arm,sick\n40,drug,no\n,placebo,Yes\n55,placebo,yes\n"


@pytest.mark.parametrize(
    "request_",
    [m.Census(), m.Evaluate(np.zeros(1)), m.Assess(np.zeros(1)), m.Agree(None, True), m.Recentre(np.zeros(1))],
)
def test_no_figure_but_a_release_is_given(request_):
    guard = PrivacyGuard()
    guard.begin(m.Roster("run", [0]), m.Describe(ReadOptions(), announcement={"epsilon": 1}))
    with pytest.raises(InputError, match="differential privacy forbids"):
        guard.admit(request_)


def started_otherwise(change):
    return lambda request: change(request) if isinstance(request, m.Start) else request


def with_more_classes(request):
    if not isinstance(request, m.Agree):
        return request
    return m.Agree(replace(request.schema, task=replace(request.schema.task, classes=(0.0, 1.0, 2.0))))


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        (started_otherwise(lambda start: start._replace(algorithm="gd", parameters={"stepsize": 1})), "without noise"),
        (with_more_classes, "that it has declared"),
    ],
)
def test_a_server_cannot_depart_from_what_it_has_announced(change, refusal, monkeypatch):
    defer = WorkerPool.defer
    monkeypatch.setattr(WorkerPool, "defer", lambda self, request: defer(self, change(request)))
    monkeypatch.setattr(PrivateNewton, "broadcast", lambda self, server, round: Broadcast(round.cohort, server.x))
    with pytest.raises(InputError, match=refusal):
        train(KEYS, make_clients([10] * 3))


def test_a_plan_that_costs_more_than_its_epsilon_is_stopped_there(monkeypatch):
    monkeypatch.setattr(PrivateNewton, "shares", lambda self: [0.3] * 5)
    with pytest.raises(InputError, match=r"more than the run's own privacy\.epsilon"):
        train(KEYS, make_clients([10] * 3))


def test_a_clean_file_is_read_as_in_any_run(tmp_path):
    (path := tmp_path / "rows.csv").write_text(ROWS)
    ours, usual = read_cell_by_cell(path, OPTIONS, pytest.fail), read_file(path, OPTIONS)
    assert np.array_equal(ours.features, usual.features, equal_nan=True)
    assert (ours.names, ours.categories, ours.labels.tolist()) == (usual.names, usual.categories, ["no", "yes", "yes"])


@pytest.mark.parametrize("copies", [1, 50])
@pytest.mark.parametrize(
    ("row", "features"),
    [
        ("old,drug,no", [np.nan, 0]),
        ("2020-01-01,drug,no", [np.nan, 0]),
        ("1e999,drug,no", [np.nan, 0]),
        ("1e200,other,no", [1e200, -1]),
        (f"1,{'x' * 300},no", [1, -1]),
        ('"1,234",drug,no', [1.234, 0]),
        ("1,drug,", None),
        (f"1,drug,{'x' * 300}", None),
    ],
)
def test_odd_rows_cause_no_error_and_leave_the_others_as_they_were(row, features, copies, tmp_path):
    (path := tmp_path / "rows.csv").write_text(ROWS + f"{row}\n" * copies)
    warnings = []
    table = read_cell_by_cell(path, replace(OPTIONS, label="sick"), warnings.append)
    expected = [[40, 0], [np.nan, 1], [55, 1], *[features] * (copies if features else 0)]
    assert np.array_equal(table.features, expected, equal_nan=True)
    assert len(warnings) == 1


def test_any_row_at_any_place_below_a_header_changes_no_other(tmp_path):
    draws, path = random.Random(0), tmp_path / "rows.csv"
    cells = ["", "NA", "Total", "mean", "1e308", "1,5", "true", "2020-01-01", "007", "kg", "# x", "age", "-999", "no"]

    def read(rows, options):
        path.write_text("age,arm,sick\n" + "".join('"' + '","'.join(row) + '"\n' for row in rows))
        table = read_cell_by_cell(path, options, lambda warning: None)
        assert table.names == ("age", "arm")
        return Counter(map(repr, zip(table.features.tolist(), table.labels.tolist(), strict=True)))

    for _ in range(150):
        usual = ["40", "1.234", "NA", "-999"], ["drug", "placebo", "NA"], ["no", "yes"]
        rows = [list(map(draws.choice, usual)) for _ in range(draws.choice([3, 12]))]
        marks = draws.choice([(), (("*", ("-999",)),)])
        options = replace(OPTIONS, missing=draws.choice(["mean", "drop"]), missing_marks=marks, purpose="site")
        without = read(rows, options)
        rows.insert(draws.choice([0, 1, len(rows)]), draws.choices(cells, k=3))
        assert without <= (with_row := read(rows, options)) and (with_row - without).total() <= 1


def test_an_index_beyond_the_declared_features_is_no_error(tmp_path):
    (path := tmp_path / "rows.libsvm").write_text("1 1:1 9:1\n-1 0:1 2:1\n5 1:1\n")
    warnings = []
    table = read_cell_by_cell(path, ReadOptions(features=2, classes=(-1.0, 1.0)), warnings.append)
    assert (table.labels.tolist(), len(warnings)) == ([1, -1], 2)


HEADLESS = "Meier,47,no\nHuber,52,yes\nKeller,61,yes\n"


@pytest.mark.parametrize("guess", [{"use": ("Meier",)}, {"categories": (("Meier", ("a",)),)}, {"offset": "Meier"}])
def test_a_guess_at_a_cell_does_not_make_its_row_the_header(guess, tmp_path):
    (path := tmp_path / "rows.csv").write_text(HEADLESS.replace("no", "0").replace("yes", "1"))
    with pytest.raises(InputError, match="has no header"):
        read_cell_by_cell(path, ReadOptions(classes=(0.0, 1.0), **guess), print)


@pytest.mark.parametrize(
    ("header", "columns", "names"),
    [
        ("", ("47", "Meier", "no"), ("47", "Meier")),
        ("name,age,sick\n", ("age", "name", "sick"), ("name", "age")),
    ],
)
def test_declared_columns_are_held_against_a_header_and_never_against_a_row(header, columns, names, tmp_path):
    (path := tmp_path / "rows.csv").write_text(header + HEADLESS)
    table = read_cell_by_cell(path, ReadOptions(columns=columns, classes=("no", "yes")), print)
    assert (table.names, table.features[:, 1].tolist()) == (names, [47, 52, 61])


def test_sparse_rows_are_not_read_as_a_table(tmp_path):
    (path := tmp_path / "rows.libsvm").write_text("1 1:1 2:1\n-1 2:1 3:1\n")
    assert read_cell_by_cell(path, ReadOptions(format="csv", features=3), print).origin == "libsvm"
    with pytest.raises(InputError, match=r"data\.offset is for tables"):
        read_cell_by_cell(path, ReadOptions(features=3, offset="base"), print)


def test_a_row_without_a_usable_offset_is_left_out(tmp_path):
    (path := tmp_path / "rows.csv").write_text("age,base,sick\n1,0.5,0\n2,,1\n3,high,1\n4,1e999,0\n5,-2,1\n")
    warnings = []
    table = read_cell_by_cell(path, ReadOptions(offset="base", classes=(0.0, 1.0)), warnings.append)
    assert (table.features.tolist(), table.offsets.tolist()) == ([[1], [5]], [0.5, -2])
    assert warnings == ["3 of 5 rows are left out, for a label that is missing or unknown, or a missing offset"]
