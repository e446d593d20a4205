"""Which rows of a file are its header, and which are data."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from proxfed.data.doubts import Doubt
from proxfed.data.readers import read_file
from proxfed.data.readers.cell_by_cell import read_cell_by_cell
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"age": RNG.integers(20, 70, 22), "dose": RNG.uniform(1, 99, 22).round(1), "y": [0, 1] * 11})
HEADER, ROWS = FRAME.to_csv(index=False).split("\n", 1)
PLAIN = f"{HEADER}\n{ROWS}"
NAMED = FRAME.set_axis([f"P{row}" for row in range(22)]).to_csv(index_label="patient")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data").write_text(content, encoding="utf-8")
        return read_file(tmp_path / "data", ReadOptions(**options))

    return read


def is_the_frame(table):
    return table.names == ("age", "dose") and np.array_equal(np.c_[table.features, table.labels], FRAME)


def line(caption, values):
    return ",".join([caption, *(f"{value:.2f}" for value in values)]) + "\n"


SETTINGS = "".join(f"setting {number}; on\n" for number in range(150))


@pytest.mark.parametrize("purpose", ["training", "site", "test"])
@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("# a setting, of the device\n" * 120 + PLAIN, {}),
        (SETTINGS + PLAIN, {"header": 151}),
        (SETTINGS + PLAIN, {"header": "dose"}),
        ("X1,X2,X3\n" + PLAIN, {"label": "y"}),
        ("X1,X2,X3\n" + PLAIN, {"header": 2}),
        (f"{HEADER}\nyears,mg,\n{ROWS}", {"skip_rows": ("Years",)}),
        (f"{HEADER}\n,(mg),\n{ROWS}Source: the registry\n", {"skip_rows": ("(mg)", "Source")}),
        (f"{HEADER}\n-,mg,-\n{ROWS}", {"skip_rows": ("mg",)}),
        (FRAME.to_csv(sep=" ", index_label=False, quoting=2), {}),
        (NAMED.removeprefix("patient,"), {"drop": (0,)}),
        (NAMED + line("Total (n=22)", FRAME.sum()), {"drop": (0,), "skip_rows": ("total",)}),
        (FRAME[["age", "dose", "age", "y"]].to_csv(index=False), {"drop": (2,)}),
        (pd.concat([FRAME.y.rename("age"), FRAME], axis=1).to_csv(index=False), {"drop": (0,)}),
        ("x,x," + PLAIN.replace("\n", "\n1,2,", 22), {"drop": ("x",)}),
        ("x,x," + PLAIN.replace("\n", "\n1,2,", 22), {"use": ("age", "dose"), "label": "y"}),
    ],
    ids=lambda value: str(value)[:24],
)
def test_other_layouts_of_one_table(read, content, options, purpose):
    assert is_the_frame(read(content, purpose=purpose, **options))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("X1,X2,X3\n" + PLAIN, {}, "line 2: .*second header.*'age' to data.skip_rows.*data.header: 2"),
        (f"{HEADER}\nyears,%,\n{ROWS}", {"missing": "drop"}, "line 2: .*row of units.*'years' to data.skip_rows;"),
        ("Q1,Q2\ncolour,liked\n" + "red,no\nblue,yes\n" * 6, {}, "line 2: .*second header"),
        (
            "who,a,b\nname,2019,2020\n" + "".join(f"p{n},{n % 3},{n % 2}\n" for n in range(8)),
            {"drop": (0,)},
            "line 2: ",
        ),
        (SETTINGS + PLAIN, {}, "data.header"),
        (PLAIN, {"header": "weight"}, "data.header: .* no header with 'weight'"),
        (NAMED + line("Mean", FRAME.mean()) + line("SD", FRAME.std()), {"drop": (0,)}, "line 24, .*'Mean' to data.sk"),
        (NAMED + line("Min", FRAME.min()) + line("Max", FRAME.max()), {"drop": (0,)}, "line 24, .*'Min' looks"),
        (NAMED + line("Yhteensä", FRAME.sum()), {"drop": (0,)}, "line 24, .*row of totals"),
        (NAMED + line("Keskiarvo", FRAME.mean()), {"drop": (0,)}, "line 24, .*row of totals"),
        (NAMED + line("", FRAME.sum()), {"drop": (0,)}, "line 24: .*sums up the rows above; delete it"),
        ("400,450,500,550\n" + "0.1,0.5,0.2,0\n0.3,0.4,0.7,1\n" * 4, {}, "line 1: .*may be a header.*data.header: 1"),
        (FRAME[["age", "dose", "age", "y"]].to_csv(index=False), {}, "'age' is repeated.*add 2 to data.drop"),
        ("age,dose\n" + "50,1.5,0\n30,2.5,1\n40,0.5,1\n", {}, "the header has 2 names"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_row_that_is_no_data_is_named_with_its_key(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize("names", [["400", "450", "500"], ["401.2", "433.9", "570.1"], ["2019", "2020", "2021"]])
def test_a_header_of_numbers(read, names):
    rows = "".join(f"s{n},{n / 7:.2f},{n % 5},{n % 3},{'wheat' if n % 2 else 'barley'}\n" for n in range(24))
    table = read(f"sample,{','.join(names)},variety\n{rows}", drop=(0,))
    assert (table.names, len(table), set(table.labels)) == (tuple(names), 24, {"wheat", "barley"})


def test_ordinary_tables_raise_no_alarm(read):
    rng = np.random.default_rng(1)
    for _ in range(60):
        rows, width = rng.integers(6, 40), rng.integers(2, 7)
        kinds = (
            rng.integers(-2, 3, (rows, width)),
            rng.poisson(0.5, (rows, width)),
            rng.random((rows, width)).round(1),
        )
        frame = pd.DataFrame(kinds[rng.integers(3)]).add_prefix("x").assign(y=rng.integers(0, 2, rows))
        table = read(frame.to_csv(index=False, header=bool(rng.integers(2))))
        assert (len(table), table.remarks.doubts) == (rows, ())
    design = "heat,time,y\n" + "100,10,a\n200,10,b\n100,30,a\n200,30,b\n" * 3 + "150,20,c\n"
    assert len(read(design)) == 13
    assert len(read(NAMED.replace("P21", "Max"), drop=(0,))) == 22


def test_a_line_that_is_another_files_header_takes_no_row_of_a_site(read):
    assert is_the_frame(read(PLAIN, header=3, purpose="site"))
    assert read(NAMED, header="P7", drop=(0,), purpose="site").names == ("age", "dose")
    with pytest.raises(InputError, match=r"data\.header: no row"):
        read(ROWS, header=1, purpose="site")


def test_rows_that_start_like_comments(read):
    content = "bed,age,y\n" + "# 1,28,0\nannex,56,1\nmain,68,0\n" * 4 + "# so, it, ends\n"
    assert (len(read(content)), read(content).remarks.doubts) == (8, (Doubt("comments", "bed"),))
    assert [
        (len(each), each.remarks.doubts)
        for each in (read(content, comments=True), read(content.replace(", ", " "), comments=False))
    ] == [
        (8, ()),
        (12, ()),
    ]
    assert read(PLAIN + "# 28,1.5,0\n").remarks.doubts == ()


def test_rows_are_skipped_in_the_middle_of_a_long_file(read):
    part = "north,1.25,2.5,0\nsouth,3.25,4.5,1\n" * 40_000
    table = read(f"ward,a,b,y\n{part},Subtotal,9,9\n{part}", skip_rows=("subtotal",))
    assert (len(table), table.labels.max()) == (160_000, 1)


def test_no_row_is_an_error_under_differential_privacy(tmp_path):
    (path := tmp_path / "data").write_text(NAMED.replace("\n", "\n,years,mg,\n", 1) + line("Total", FRAME.sum()))
    options, warnings = ReadOptions(drop=(0,), purpose="site", missing="mean"), []
    assert len(read_cell_by_cell(path, options, warnings.append)) == 23
    assert sum("data.skip_rows" in warning for warning in warnings) == 2
    skipping = ReadOptions(drop=(0,), purpose="site", skip_rows=("years", "Total"))
    assert is_the_frame(read_cell_by_cell(path, skipping, warnings.append))
    everything = ReadOptions(drop=(0,), purpose="site", skip_rows=("years", "Total", *(f"P{n}" for n in range(22))))
    assert not len(read_cell_by_cell(path, everything, warnings.append))


def test_a_merged_cell_holds_its_value_in_each_row(tmp_path):
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    rows = [["group", "Blood", None, "y"], [None, "sys", "dia", None], ["a", 120, 80, 0], [None, 130, 85, 1]]
    for row in [[], *rows, ["b", 140, 90, 0], [], [None, 150, 95, 1]]:
        sheet.append([None, *row])
    for cells in ("B2:B3", "C2:D2", "E2:E3", "B4:B5", "B6:B8"):
        sheet.merge_cells(cells)
    workbook.save(tmp_path / "data.xlsx")
    table = read_file(tmp_path / "data.xlsx", ReadOptions())
    assert (table.names, table.categories) == (("group", "sys", "dia"), {0: ("a", "b")})
    assert table.features[:, :2].tolist() == [[0, 120], [0, 130], [1, 140], [1, 150]]
