"""Parquet, xlsx and npz, and the cells that all table formats share."""

from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

from proxfed.data.readers import read_file
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError
from tests.data.saving import WAYS, patients, save


def read(path, **options):
    return read_file(path, ReadOptions(**options))


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_gives_the_same_table(tmp_path, way):
    frame = patients()
    frame.loc[3, "dose"] = np.nan
    table = read(save(frame, tmp_path / "data", way), missing="mean")
    assert (table.names, table.categories) == (("age", "dose", "ward"), {2: ("north", "south", "zürich")})
    codes = frame.ward.map({"north": 0, "south": 1, "Zürich": 2})
    np.testing.assert_array_equal(table.features, np.column_stack([frame.age, frame.dose, codes]))
    assert table.labels.tolist() == frame.outcome.tolist()


@pytest.mark.parametrize(
    ("way", "place"),
    [("csv", "line 7, column 2"), ("xlsx", "'rows', row 9, column C"), ("parquet", "row 6, column 2")],
)
def test_a_stray_cell_is_named(tmp_path, way, place):
    frame = patients().astype({"dose": str})
    frame.loc[5, "dose"] = "see notes"
    with pytest.raises(InputError, match=rf"{place} \('dose'\): 'see notes' is not a finite number"):
        read(save(frame, tmp_path / "data", way))


@pytest.mark.parametrize("way", ["csv", "xlsx", "parquet"])
def test_dates_are_refused_unless_dropped(tmp_path, way):
    path = save(patients().assign(seen=pd.Timestamp("2024-03-01")), tmp_path / "data", way)
    with pytest.raises(InputError, match=r"dates and times are no features.*add 'seen' to data\.drop"):
        read(path, label="outcome")
    assert read(path, drop=("seen",)).names == ("age", "dose", "ward")


def test_the_types_of_parquet(tmp_path):
    columns = {
        "single": np.float32([2.3, 1]),
        "decimal": [Decimal("0.10"), Decimal("7")],
        "truth": [True, False],
        "nullable": pd.array([None, 4], dtype="Int64"),
        "category": pd.Categorical(["b", "a"]),
        "y": [0, 1],
    }
    table = read(save(pd.DataFrame(columns), tmp_path / "data", "parquet"), missing="mean")
    np.testing.assert_array_equal(table.features, [[2.3, 0.1, 1, np.nan, 1], [1, 7, 0, 4, 0]])


def test_two_sheets_with_tables_are_not_chosen_from(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as workbook:
        for name in ("2023", "2024"):
            patients(5).to_excel(workbook, sheet_name=name)
    with pytest.raises(InputError, match="tables on the sheets '2023', '2024'"):
        read(tmp_path / "a.xlsx")


def test_a_cell_in_the_far_corner_of_a_sheet_is_refused(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = workbook.active["XFD1048576"] = 1
    workbook.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="pass the limit"):
        read(tmp_path / "a.xlsx")


X, Y = np.array([[1.5, 0], [0, -4]]), np.array([0, 1])
CSR = sparse.csr_array(X)
CSR_ARRAYS = {"data": CSR.data, "indices": CSR.indices, "indptr": CSR.indptr, "shape": CSR.shape, "y": Y}


@pytest.mark.parametrize(
    "arrays",
    [{"X": X, "y": Y}, {"arr_0": X, "arr_1": Y[:, None]}, {"all": np.column_stack([X, Y])}, CSR_ARRAYS],
)
def test_the_layouts_of_npz(tmp_path, arrays):
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    table = read(tmp_path / "a.npz")
    assert (sparse.csr_array(table.features).toarray().tolist(), table.labels.tolist()) == (X.tolist(), [0, 1])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": X.astype(object), "y": Y}, "could run code"),
        ({"X": X, "y": Y[:1]}, "X has 2 rows, but y has"),
        ({"X": X, "diagnosis": Y}, "save the features as X and the labels as y"),
        (CSR_ARRAYS | {"indices": np.array([0, 9])}, "form no CSR"),
        (CSR_ARRAYS | {"shape": (2, 10**12)}, "has over"),
    ],
)
def test_mistakes_in_npz(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize("way", ["parquet", "xlsx", "npz"])
def test_a_damaged_file_gives_a_table_or_a_message(tmp_path, way):
    whole, refusals = save(patients(8), tmp_path / "data", way).read_bytes(), 0
    for start in range(8, len(whole), len(whole) // 40):
        (tmp_path / "data").write_bytes(whole[:start] + b"\xfe" * 4 + whole[start + 4 :])
        try:
            read(tmp_path / "data")
        except InputError:
            refusals += 1
    assert refusals


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "0.5"], [1234.5, 0.5]),
        (["1.234,5", "0,125"], [1234.5, 0.125]),
        (["1\xa0234,5", "-1'234'567"], [1234.5, -1234567]),
        (["1,234,567", "1.234"], [1234567, 1.234]),
        (["\uff11\uff0e\uff15", "2"], [1.5, 2]),
        (["1,234.5", "1,234"], None),
        (["1,234,567", "1,234"], None),
        (["1.234.567", "1.234"], None),
        (["1.234,5", "1.234"], None),
    ],
)
def test_thousands_separators_are_read_only_where_they_leave_no_doubt(tmp_path, cells, values):
    (tmp_path / "a").write_text("x;y\n" + "".join(f"{cell};0\n" for cell in cells), encoding="utf-8")
    if values is None:
        with pytest.raises(InputError, match=r"line 3, .*may mark decimals or thousands"):
            read(tmp_path / "a")
    else:
        assert read(tmp_path / "a").features[:, 0].tolist() == values


def test_a_row_of_totals_is_named_before_its_empty_cells(tmp_path):
    (tmp_path / "a").write_text("id,x,y\np1,1,no\np2,2,yes\nTotal,3,\n")
    with pytest.raises(InputError, match="row of totals"):
        read(tmp_path / "a", drop=("id",))
    assert len(read(tmp_path / "a", drop=("id",), missing="drop")) == 2
